"""Sealing, updating and the verified read, beside `hash` and a full seal."""

import os
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import h5py

import adfmeta
from benchmarks import files
from benchmarks.harness import ADFMETA, REPEATS, Figure, command, in_turns, seconds, time_ratio

BLOCK = "/data[12800:12928,:]"


def run(folder: Path) -> Iterator[Figure]:
    path = files.contiguous(folder / "data.h5", 4096)
    os.sync()  # or the seal's fsync would pay for writing the data
    verbs = "hash", "seal", "verify"
    rounds = []
    for _ in range(REPEATS):
        _unseal(path)
        rounds.append(in_turns(*([ADFMETA, verb, path] for verb in verbs), repeats=1))
    hashed, *others = (min(costs).seconds for costs in zip(*rounds, strict=True))
    for verb, cost in zip(verbs[1:], others, strict=True):
        yield time_ratio(f"`{verb}`, 4 GiB", cost, "`hash`", hashed)

    def update() -> None:
        with h5py.File(path, "r+") as file:
            file["data"][12800:12928] += 1
        adfmeta.seal(path, changed=BLOCK)

    _unseal(path)
    full = seconds(lambda: adfmeta.seal(path), 1)
    yield from _local("change one block of it and update", update, full)
    yield from _local("verified read of one block", lambda: adfmeta.read(path, BLOCK), full)

    times = {}
    for count in 2000, 20_000:
        files.many_datasets(original := folder / "many.h5", count)
        times[count] = (
            min(
                command(ADFMETA, "seal", shutil.copy(original, path), repeats=1).seconds
                for _ in range(REPEATS)
            ),
            command(ADFMETA, "verify", path).seconds,
        )
    for verb, few, many in zip(("seal", "verify"), *times.values(), strict=True):
        yield time_ratio(f"`{verb}`, 20,000 datasets", many, "2,000 datasets", few)
    hashed = command(ADFMETA, "hash", original).seconds
    yield time_ratio("`seal`, 20,000 small datasets", times[20_000][0], "`hash`", hashed)


def _unseal(path: Path) -> None:
    with h5py.File(path, "r+") as file:
        file.pop("check-sums", None)
        for item in file, file["data"]:
            item.attrs.clear()


def _local(work: str, action: Callable[[], object], full: float) -> Iterator[Figure]:
    action()
    yield time_ratio(f"{work}, in-process", seconds(action), "a full seal", full)
    if (before := _bytes_read()) is not None:
        action()
        size = ((_bytes_read() or 0) - before) / files.MIB
        share = f"{size / 4096:.2%}"
        yield Figure(f"{work}: read", f"{size:.1f} MiB", "4096 MiB", share)


def _bytes_read() -> int | None:
    counters = Path("/proc/self/io")
    return int(counters.read_text().split()[1]) if counters.exists() else None
