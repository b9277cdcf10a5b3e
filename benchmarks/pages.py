"""The HTML report at its largest: its size, and the time to write it and to load it."""

import os
import random
import shutil
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from hashlib import sha256
from pathlib import Path

from adfmeta import Report
from adfmeta._digest.compare import compare
from adfmeta._digest.grid import Grid, Shape
from adfmeta._digest.outcome import outcome_of
from adfmeta._digest.rules import ADF_HDF_2
from adfmeta._digest.tree import Blocks, Kind, Node, Tree
from benchmarks.harness import Figure, seconds

CHROMIUM = shutil.which("chromium")

_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def run(folder: Path) -> Iterator[Figure]:
    page, picture = folder / "page.html", f"--screenshot={folder / 'page.png'}"
    scattered = random.Random(1).sample(range(1_000_000), 100_000)
    cases = {
        "20,000 datasets, 1 damaged": partial(many_datasets, 20_000, [12_345]),
        "20,000 datasets, all damaged": partial(many_datasets, 20_000, range(20_000)),
        "a million blocks, 1 damaged": partial(many_blocks, (1000, 1000), [123_456]),
        "a million blocks, 100,000 damaged": partial(many_blocks, (1000, 1000), scattered),
        "a million blocks, all damaged": partial(many_blocks, (1000, 1000), range(1_000_000)),
    }
    page.write_text("<!DOCTYPE html>")
    empty = seconds(partial(chromium, page, picture)) if CHROMIUM else None
    for name, make in cases.items():
        writing = seconds(partial(make().write_html, page))
        size = page.stat().st_size
        ours, peer, result = f"written in {writing:.2f} s", "no Chromium", f"{size / 1e6:.2f} MB"
        if empty:
            loading = seconds(partial(chromium, page, picture))
            ours += f"; Chromium starts and draws it in {loading:.2f} s"
            peer = f"an empty page: {empty:.2f} s"
            result += f"; {loading / empty:.1f} times the empty page's time"
        yield Figure(f"HTML report: {name}", ours, peer, result)


def chromium(page: Path, *options: str) -> str:
    """Open `page` in a new headless Chromium, and give what that prints."""
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        words = [CHROMIUM or "chromium", *_FLAGS, *(["--no-sandbox"] if is_root else [])]
        words += [f"--user-data-dir={profile}", *options, page.resolve().as_uri()]
        return subprocess.run(words, capture_output=True, check=True, timeout=180).stdout.decode()


def many_datasets(count: int, damaged: Iterable[int]) -> Report:
    """The report on one group of small datasets."""

    def tree(changed: set[int]) -> Tree:
        shape = (1000,)
        return _tree(
            _dataset(f"/scan-{number:05}", shape, [0] if number in changed else [], shape)
            for number in range(count)
        )

    return _report(tree(set()), tree(set(damaged)))


def many_blocks(counts: Shape, damaged: Iterable[int]) -> Report:
    """The report on one dataset with `counts` blocks of 100 in each dimension."""
    shape, block = tuple(100 * count for count in counts), (100,) * len(counts)
    return _report(*(_tree([_dataset("/cube", shape, some, block)]) for some in ((), damaged)))


def _dataset(path: str, shape: Shape, damaged: Iterable[int], block: Shape) -> Node:
    table = bytearray(sha256(path.encode()).digest() * Grid(shape, block).total)
    for index in damaged:
        table[32 * index] ^= 1
    blocks = Blocks(block, bytes(table))
    return Node(path, Kind.DATASET, sha256(table).digest(), "float32", shape, blocks)


def _tree(datasets: Iterable[Node]) -> Tree:
    nodes = {node.path: node for node in datasets}
    digest = sha256(b"".join(node.digest or b"" for node in nodes.values())).digest()
    return Tree("run.h5", ADF_HDF_2, "sha256", {"/": Node("/", Kind.GROUP, digest), **nodes})


def _report(recorded: Tree, actual: Tree) -> Report:
    return Report([outcome_of(actual, compare(recorded, actual), recorded).report("run.h5")])
