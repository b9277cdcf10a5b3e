"""`hash` of netCDF-3 and Zarr, beside the script that reads each variable whole and hashes it."""

import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import ADFMETA, Figure, command, in_turns, memory_ratio, time_ratio

_NETCDF_SCRIPT = """
import hashlib, sys, netCDF4
total = hashlib.sha256()
with netCDF4.Dataset(sys.argv[1]) as file:
    file.set_auto_maskandscale(False)
    for variable in file.variables.values():
        total.update(variable[...])
print(total.hexdigest())
"""
_ZARR_SCRIPT = """
import hashlib, sys, zarr
total = hashlib.sha256()
for name, array in sorted(zarr.open_group(sys.argv[1], mode="r").arrays()):
    total.update(array[...])
print(total.hexdigest())
"""
_FRAME = (512, 512)  # 1 MiB of float32
_ZARR_LAYOUTS: dict[str, dict[str, Any]] = {
    "Zarr 2, Blosc, chunks of 4 MiB": {
        "zarr_format": 2,
        "chunks": (4, *_FRAME),
        "compressors": {"id": "blosc"},
    },
    "Zarr 3, zstd, chunks of 4 MiB": {"chunks": (4, *_FRAME)},
    "Zarr 3, zstd, chunks of 256 KiB in shards": {"chunks": (4, 128, 128), "shards": (32, *_FRAME)},
}


def run(folder: Path) -> Iterator[Figure]:
    path = folder / "data.nc"
    for layout, records in ("fixed size", False), ("records", True):
        work = f"`hash`, netCDF-3, 1 GiB in two variables of {layout}"
        yield from _beside(work, _netcdf(path, 512, records), _NETCDF_SCRIPT)
    small = command(ADFMETA, "hash", path, repeats=1)
    large = command(ADFMETA, "hash", _netcdf(path, 2048, True), repeats=1)
    yield memory_ratio("`hash`, netCDF-3, 4 GiB", large, "1 GiB", small)
    path.unlink()

    path = folder / "data.zarr"
    for layout, options in _ZARR_LAYOUTS.items():
        yield from _beside(f"`hash`, {layout}, 1 GiB", _zarr(path, 1024, **options), _ZARR_SCRIPT)
    small = command(ADFMETA, "hash", path, repeats=1)
    large = command(ADFMETA, "hash", _zarr(path, 4096, **options), repeats=1)
    yield memory_ratio("`hash`, Zarr, 4 GiB", large, "1 GiB", small)


def _beside(work: str, path: Path, script: str) -> Iterator[Figure]:
    os.sync()  # writing the data back would take a core from the measurement
    ours, peer = in_turns([ADFMETA, "hash", path], [sys.executable, "-c", script, path], repeats=2)
    yield time_ratio(work, ours.seconds, "the script", peer.seconds)
    yield memory_ratio(work, ours, "the script", peer)


def _frames(count: int) -> Any:
    """Temperatures, rounded as measurements are."""
    return np.random.default_rng(0).normal(280, 5, (count, *_FRAME)).round(1).astype("f4")


def _netcdf(path: Path, frames: int, records: bool) -> Path:
    import netCDF4

    values = _frames(32)
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.set_fill_off()
        for name, size in ("time", None if records else frames), ("y", 512), ("x", 512):
            file.createDimension(name, size)
        for variable in [file.createVariable(name, "f4", ("time", "y", "x")) for name in "ab"]:
            for start in range(0, frames, len(values)):
                variable[start : start + len(values)] = values
    return path


def _zarr(path: Path, frames: int, zarr_format: Any = 3, **layout: Any) -> Path:
    """The first 32 frames are compressed, and the files of the others are copies of theirs."""
    import zarr

    group = zarr.open_group(path, mode="w", zarr_format=zarr_format)
    array = group.create_array("a", shape=(frames, *_FRAME), dtype="f4", **layout)
    array[:32] = _frames(32)
    step = (array.shards or array.chunks)[0]
    files = [path / "a" / array.metadata.encode_chunk_key((n, 0, 0)) for n in range(frames // step)]
    for number in range(32 // step, len(files)):
        files[number].parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(files[number % (32 // step)], files[number])
    return path
