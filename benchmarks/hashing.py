"""Hashing HDF5 files, beside openssl and the usual script."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import adfmeta
from benchmarks import files, script
from benchmarks.harness import (
    ADFMETA,
    Figure,
    command,
    in_turns,
    memory_ratio,
    seconds,
    speed_up,
    time_ratio,
)

SCRIPT = sys.executable, Path(__file__).with_name("script.py")


def run(folder: Path) -> Iterator[Figure]:
    path = folder / "data.h5"
    work = "`hash`, 4 GiB contiguous float64"
    tenth = command(ADFMETA, "hash", files.contiguous(path, 410))
    hashing = [ADFMETA, "hash", _synced(files.contiguous(path, 4096))]
    ours, peer = in_turns(hashing, ["openssl", "dgst", "-sha256", path])
    yield time_ratio(work, ours.seconds, "`openssl dgst -sha256`", peer.seconds)
    yield memory_ratio(work, ours, "a tenth of the data", tenth)

    work = "`hash`, 512 MiB int32, gzip and shuffle"
    ours, peer = in_turns(hashing, [*SCRIPT, _synced(files.compressed(path, 512))])
    yield speed_up(work, ours.seconds, "the script", peer.seconds)
    inside = seconds(lambda: adfmeta.hash(path))
    scripted = seconds(lambda: script.digest(path))
    yield speed_up(f"{work}, in-process", inside, "the script", scripted)
    tenfold = command(ADFMETA, "hash", files.compressed(path, 5120), repeats=1)
    yield memory_ratio(work, ours, "ten times the data", tenfold)

    work = "`hash`, 20,000 small datasets"
    ours, peer, described = in_turns(
        hashing,
        [*SCRIPT, files.many_datasets(path, 20_000)],
        [ADFMETA, "describe", path],
    )
    yield speed_up(work, ours.seconds, "the script", peer.seconds)
    yield memory_ratio(work, ours, "the script", peer)
    yield time_ratio("`describe`, the same", described.seconds, "`hash`", ours.seconds)


def _synced(path: Path) -> Path:
    os.sync()  # writing it back would take a core from the measurement
    return path
