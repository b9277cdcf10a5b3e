"""Verifying an ASDF file of 1 GiB in 64 blocks, beside the asdf package."""

import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import ADFMETA, Figure, command, memory_ratio, speed_up

BLOCKS, BLOCK_BYTES = 64, 16 << 20
_PEER = "import asdf, sys; asdf.open(sys.argv[1], validate_checksums=True, lazy_load=False)"


def run(folder: Path) -> Iterator[Figure]:
    path = folder / "blocks.asdf"
    _write(path)
    ours = command(ADFMETA, "verify", path)
    peer = command(sys.executable, "-c", _PEER, path)
    path.unlink()
    work = "`verify`, ASDF of 1 GiB in 64 blocks"
    yield speed_up(f"{work}: time", ours.seconds, "`asdf.open`", peer.seconds)
    yield memory_ratio(work, ours, "`asdf.open`", peer)


def _write(path: Path) -> None:
    import asdf
    import numpy as np

    noise = np.random.default_rng(0)
    arrays = [noise.random(BLOCK_BYTES // 8) for _ in range(BLOCKS)]
    asdf.AsdfFile({"arrays": arrays}).write_to(path)
