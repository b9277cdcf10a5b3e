"""SHACL on large graphs, the cost of values in a graph, and of recomputing one node."""

import os
import sys
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np

from adfmeta import bind, describe
from adfmeta._digest.rules import ADF_HDF_2
from adfmeta._digest.tree import Attribute, Blocks, Kind, Node, Tree
from adfmeta._graph.description.save import write_description
from adfmeta._graph.description.write import describe_turtle
from adfmeta._graph.inference.ontologies import shipped
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.run import Run
from adfmeta._graph.validation.shacl_engines import has_native_engine
from benchmarks import workloads
from benchmarks.harness import ADFMETA, Figure, command, in_turns, seconds, time_ratio

_TRIPLES_PER_DATASET = 27


def run(folder: Path) -> Iterator[Figure]:
    yield from _validating(folder)
    yield _with_values(folder)
    yield _recomputing(folder)


def _description(path: Path, triples: int) -> int:
    """Write about so many triples, and say how many."""
    tree = Tree("run.h5", ADF_HDF_2, "sha256", {"/": Node("/", Kind.GROUP, os.urandom(32))})
    units = Attribute("string", (), os.urandom(32))
    for number in range(triples // _TRIPLES_PER_DATASET):
        node = Node(f"/scan{number:06}", Kind.DATASET, os.urandom(32), "float32", (100, 3))
        node.blocks = Blocks((87381, 3), os.urandom(32))
        node.attributes = {"number": Attribute("int64", (), os.urandom(32)), "units": units}
        tree.nodes[node.path] = node
    write_description(describe_turtle([tree], Run("describe", datetime.now(UTC))), path)
    return sum(1 for _ in read_quads(path))


def _validating(folder: Path) -> Iterator[Figure]:
    sizes = {
        path: _description(path, triples)
        for triples in (20_000, 100_000, 1_000_000)
        for path in [folder / f"{triples}.ttl"]
    }
    small, medium, large = sizes
    shapes = folder / "shapes.ttl"
    shapes.write_bytes(b"".join(path.read_bytes() for path in shipped("shapes")))

    def per_triple(path: Path, *program: str | Path, repeats: int = 1) -> float:
        return command(*program, path, repeats=repeats).seconds / sizes[path] * 1e6

    first, second = (per_triple(path, ADFMETA, "validate", "--no-fast") for path in (small, medium))
    yield Figure(
        "`validate --no-fast`, 100,000 triples",
        f"{second:.0f} µs a triple",
        f"20,000 triples: {first:.0f} µs a triple",
        f"{second / first:.2f} x the cost",
    )
    work = "`validate` with `fast`, a million triples"
    if not has_native_engine():
        yield Figure(work, "the extra `fast` is absent")
        return
    peer = per_triple(medium, sys.executable, "-m", "pyshacl", "-s", shapes)
    cost = command(ADFMETA, "validate", large, repeats=2)
    ours = cost.seconds / sizes[large] * 1e6
    yield Figure(
        work,
        f"{ours:.1f} µs a triple, {cost.megabytes:.0f} MB",
        f"pyshacl, 100,000 triples: {peer:.0f} µs a triple",
        f"{peer / ours:.1f} x as fast",
    )


def _with_values(folder: Path) -> Figure:
    plain = [ADFMETA, "describe", workloads.make(folder, "small-datasets"), "-o", "-"]
    ours, peer = in_turns([*plain, "--metadata"], plain)
    work = "`describe --metadata`, 20,000 small datasets"
    return time_ratio(work, ours.seconds, "`describe`", peer.seconds)


def _recomputing(folder: Path) -> Figure:
    nodes = []
    for count in 1_000, 10_000:
        with h5py.File(path := folder / f"{count}.h5", "w") as file:
            file["scans/chosen"] = np.arange(1 << 17, dtype="f8")
            for number in range(count):
                file[f"scans/{number}"] = np.full(2000, number, "f8")
        nodes.append(bind(describe(path), path)["/scans/chosen"])
    small, large = (seconds(node.recompute, repeats=50) * 1e3 for node in nodes)
    return Figure(
        "recompute a dataset of 1 MiB, among 10,000 others",
        f"{large:.2f} ms",
        f"among 1,000, in a tenth of the size: {small:.2f} ms",
        f"{large / small:.2f} x the time",
    )
