"""`diff` beside h5diff."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from benchmarks import files
from benchmarks.harness import ADFMETA, Figure, command, speed_up, time_ratio


def run(folder: Path) -> Iterator[Figure]:
    if not shutil.which("h5diff"):
        yield Figure("`diff`", "", "`h5diff` is not on PATH", "")
        return
    old, new = folder / "old.h5", folder / "new.h5"

    def both(
        *options: str, peer_options: tuple[str, ...] = (), code: int = 1
    ) -> tuple[float, float]:
        os.sync()  # writing the files back would take a core from the measurement
        ours = command(ADFMETA, "diff", old, new, *options, exit_code=code)
        peer = command("h5diff", *peer_options, old, new, exit_code=code, repeats=2)
        return ours.seconds, peer.seconds

    _change_one(files.many_datasets(old, 20_000), new, "scan7/channel7")
    ours, peer = both()
    yield time_ratio("`diff`, one value changed in 20,000 small datasets", ours, "`h5diff`", peer)

    _change_one(files.compressed(old, 512), new, "data")
    ours, peer = both()
    work = "`diff`, one value changed in 512 MiB, gzip and shuffle"
    yield speed_up(work, ours, "`h5diff`", peer)

    shutil.copy(files.contiguous(old, 256), new)
    with h5py.File(new, "r+") as file:
        file["data"][...] = np.nextafter(file["data"][...], np.inf)
    ours, peer = both("--atol", "1e-9", peer_options=("-d", "1e-9"), code=0)
    work = "`diff --atol`, every value of 256 MiB changed in its last bit"
    yield time_ratio(work, ours, "`h5diff -d`", peer)


def _change_one(old: Path, new: Path, dataset: str) -> None:
    with h5py.File(shutil.copy(old, new), "r+") as file:
        file[dataset][(5,) * file[dataset].ndim] += 1
