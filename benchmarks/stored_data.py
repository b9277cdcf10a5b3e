"""Hashing data as people store it, beside a short script; and memory on awkward files."""

import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py

from adfmeta._limits import MAX_GROUP_DEPTH, MIB
from benchmarks import workloads
from benchmarks.harness import ADFMETA, Figure, command, in_turns, time_ratio

CONTENTS = {
    "table": "a table with a text column",
    "fixed-strings": "fixed-length strings",
    "variable-strings": "variable-length strings",
    "mask": "a boolean mask",
    "appended-rows": "appended rows, in tiny chunks",
    "bitshuffle": "bitshuffle with LZ4",
    "zstd": "Zstandard",
    "fletcher32": "gzip with Fletcher32",
    "gzip": "gzip",
    "small-datasets": "20,000 small datasets",
}


def run(folder: Path) -> Iterator[Figure]:
    peaks = []
    for name, what in CONTENTS.items():
        path = workloads.make(folder, name)
        os.sync()  # writing it back would take a core from the measurement
        ours, peer = in_turns([ADFMETA, "hash", path], [sys.executable, workloads.__file__, path])
        yield time_ratio(f"`hash`, {what}", ours.seconds, "the script", peer.seconds)
        peaks.append(ours.megabytes)
        path.unlink()
    yield _memory("`hash`, the largest of these", max(peaks))

    awkward: list[tuple[str, Callable[[h5py.File], None], int]] = [
        ("500,000 chunks of one byte", _tiny_chunks, 0),
        ("600 strings of 1 MiB", _long_strings, 0),
        (f"groups nested {MAX_GROUP_DEPTH:,} deep", lambda file: _nested(file, MAX_GROUP_DEPTH), 0),
        ("groups nested 20,000 deep, which is refused", lambda file: _nested(file, 20_000), 3),
    ]
    for what, write, code in awkward:
        with h5py.File(path := folder / "awkward.h5", "w") as file:
            write(file)
        describe = ADFMETA, "describe", path, "-o", folder / f"{what}.ttl"
        yield _memory(
            f"`describe`, {what}", command(*describe, repeats=1, exit_code=code).megabytes
        )


def _memory(work: str, megabytes: float) -> Figure:
    return Figure(f"{work}: memory", f"{megabytes:.0f} MB")


def _tiny_chunks(file: h5py.File) -> None:
    dataset = file.create_dataset("x", (500_000,), "u1", chunks=(1,))
    for start in range(0, len(dataset), 500):
        dataset[start : start + 500] = 1


def _long_strings(file: h5py.File) -> None:
    dataset = file.create_dataset("x", (600,), h5py.string_dtype())
    for index in range(len(dataset)):
        dataset[index] = "x" * MIB


def _nested(file: h5py.File, depth: int) -> None:
    group = file.id
    for _ in range(depth):
        group = h5py.h5g.create(group, b"group")
