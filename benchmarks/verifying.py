"""Unchanged files against their description, where the bytes give the answer."""

import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks import files, workloads
from benchmarks.harness import ADFMETA, Figure, command, in_turns, time_ratio

OPENSSL = "openssl", "dgst", "-sha256"
PEER = "`openssl dgst -sha256`"


def run(folder: Path) -> Iterator[Figure]:
    yield _start_up(files.many_datasets(folder / "one.h5", 10))
    yield _compressed(folder)
    yield from _contiguous(files.contiguous(folder / "large.h5", 4096))
    small = workloads.make(folder, "small-datasets")
    for kind in "ttl", "hdt":
        command(ADFMETA, "describe", small, "-o", description := f"{small}.{kind}", repeats=1)
        verify = ADFMETA, "verify", small, "--against", description
        quick, deep = in_turns(verify, [*verify, "--deep"])
        work = f"`verify --against`, 20,000 small datasets, .{kind}"
        yield time_ratio(work, quick.seconds, "`--deep`", deep.seconds)


def _start_up(path: Path) -> Figure:
    command(ADFMETA, "describe", path, "-o", description := f"{path}.ttl", repeats=1)
    verify = ADFMETA, "verify", path, "--against", description
    ours, peer = in_turns(verify, [sys.executable, "-c", "import h5py"], repeats=10)
    work = "`verify --against`, one small HDF5 file"
    return time_ratio(work, ours.seconds, '`python -c "import h5py"`', peer.seconds)


def _compressed(folder: Path) -> Figure:
    originals = [workloads.make(folder, name) for name in ("gzip", "zstd")]
    (archive := folder / "archive").mkdir()
    copies: list[Path] = []
    while sum(path.stat().st_size for path in copies) < 3 << 30:
        copies += (shutil.copyfile(p, archive / f"{len(copies)}-{p.name}") for p in originals)
    command(ADFMETA, "describe", archive, "-o", description := f"{archive}.ttl", repeats=1)
    os.sync()  # writing them back would take a core from the measurement
    ours, peer = in_turns(
        [ADFMETA, "verify", archive, "--against", description], [*OPENSSL, *copies]
    )
    shutil.rmtree(archive)
    work = "`verify --against`, 3 GiB of gzip and Zstandard files"
    return time_ratio(work, ours.seconds, PEER, peer.seconds)


def _contiguous(path: Path) -> Iterator[Figure]:
    os.sync()
    command(ADFMETA, "describe", path, "-o", description := f"{path}.ttl", repeats=1)
    verify, describe, peer = in_turns(
        [ADFMETA, "verify", path, "--against", description],
        [ADFMETA, "describe", path],
        [*OPENSSL, path],
    )
    path.unlink()
    yield time_ratio("`verify --against`, 4 GiB contiguous", verify.seconds, PEER, peer.seconds)
    yield time_ratio("`describe`, 4 GiB contiguous", describe.seconds, PEER, peer.seconds)
