"""An archive's nightly job: looking one file up, adding files, and verifying all of them."""

import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import files
from benchmarks.harness import ADFMETA, REPEATS, Figure, command, in_turns, time_ratio


def run(folder: Path) -> Iterator[Figure]:
    few, many = (files.archive(folder / str(count), count) for count in (2000, 20_000))
    os.sync()  # writing them back would take a core from the measurement
    for top in few, many:
        command(ADFMETA, "describe", top, "-o", f"{top}.hdt", repeats=1)
        command(ADFMETA, "export", f"{top}.hdt", "--to", f"{top}.store", repeats=1)
    for kind, name in ("hdt", "HDT"), ("store", "a store"):
        small, large = in_turns(
            *(
                [ADFMETA, "verify", top / "y01/d012/r1200.h5", "--against", f"{top}.{kind}"]
                for top in (few, many)
            )
        )
        work = f"`verify` of one file against {name} of 20,000"
        yield time_ratio(work, large.seconds, "of 2,000", small.seconds)
    small, large = in_turns(*([ADFMETA, "verify", t, "--against", f"{t}.hdt"] for t in (few, many)))
    yield time_ratio("`verify`, 20,000 small files", large.seconds, "2,000", small.seconds)
    yield from _updates(many)
    yield _against_bagit(folder / "bag")


def _updates(top: Path) -> Iterator[Figure]:
    full = {}
    for kind in "hdt", "ttl":
        outputs = [Path(f"{top}-{number}.{kind}") for number in range(REPEATS)]
        costs = [command(ADFMETA, "describe", top, "-o", output, repeats=1) for output in outputs]
        full[kind] = min(costs), outputs
    files.archive(top, 10, start=20_000)
    for kind, (whole, outputs) in full.items():
        update = min(
            command(ADFMETA, "describe", top, "-o", output, "--update", repeats=1)
            for output in outputs
        )
        work = f"`describe --update`, 10 new files among 20,000, .{kind}"
        yield time_ratio(work, update.seconds, "`describe`", whole.seconds)


def _against_bagit(bag: Path) -> Figure:
    bag.mkdir()
    random = np.random.default_rng(0)
    for number in range(2000):
        (bag / f"{number}.bin").write_bytes(random.bytes(files.MIB))
    bagit = [sys.executable, "-m", "bagit", "--quiet", "--processes", "2"]
    command(*bagit, "--sha256", bag, repeats=1)
    command(ADFMETA, "describe", bag / "data", "-o", f"{bag}.hdt", repeats=1)
    os.sync()
    ours, peer = in_turns(
        [ADFMETA, "verify", bag / "data", "--against", f"{bag}.hdt"], [*bagit, "--validate", bag]
    )
    shutil.rmtree(bag)
    name = "`bagit.py --validate --processes 2`"
    return time_ratio("`verify --against`, 2,000 files of 1 MiB", ours.seconds, name, peer.seconds)
