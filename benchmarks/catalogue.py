"""`adfmeta archive` on a million files of 2 KB, and on ten million made-up entries.

ADFMETA_BENCH_FILES gives another number of files, and the other sizes follow from it.
ADFMETA_BENCH_KEEP names a folder in which the files are kept for the next run.
"""

import os
import random
import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import adfmeta
from adfmeta._records.catalogue.store import Catalogue
from adfmeta._records.catalogue.writer import CatalogueWriter, NewEntry
from benchmarks import files
from benchmarks.harness import ADFMETA, Cost, Figure, command, in_turns, time_ratio

COUNT = int(os.environ.get("ADFMETA_BENCH_FILES", "1000000"))
ARCHIVE = ADFMETA, "archive"
FIRST = "p0/d000/f000.bin"


def run(folder: Path) -> Iterator[Figure]:
    kept = Path(os.environ.get("ADFMETA_BENCH_KEEP", folder))
    large, small = small_files(kept, COUNT), small_files(kept, COUNT // 100)
    yield from _reading(large / "p0", COUNT // 5, folder)
    yield from _hdf5(folder, max(3072 * COUNT // 1_000_000 // 12, 1))
    many, few = folder / "many.db", folder / "few.db"
    command(*ARCHIVE, "init", few, small, repeats=1)
    costs = {"init": command(*ARCHIVE, "init", many, large, repeats=1)}
    ours, find = in_turns([*ARCHIVE, "audit", many], ["find", large, "-size", "+0"], repeats=2)
    work = f"`audit` with nothing due, {COUNT:,} files"
    yield time_ratio(work, ours.seconds, "`find -size +0`", find.seconds)
    costs["audit --all"] = command(*ARCHIVE, "audit", many, "--all", repeats=1)
    costs["add"] = command(*ARCHIVE, "add", many, repeats=1)
    costs["accept"] = command(*ARCHIVE, "accept", many, large, "--reason", "none", repeats=1)
    for name, cost in costs.items():
        yield Figure(f"`{name}`, {COUNT:,} files", f"{cost.seconds:.3g} s, {cost.megabytes:.0f} MB")
    yield Figure(
        f"the catalogue, {COUNT:,} files", f"{many.stat().st_size / COUNT:.0f} bytes a file"
    )
    base, peer = _looking_up(few, small), f"among {COUNT // 100:,}"
    for name, cost in _looking_up(many, large).items():
        yield time_ratio(f"{name}, among {COUNT:,}", cost.seconds, peer, base[name].seconds)
    for name, cost in _looking_up(_made_up(kept, small, 10 * COUNT), small).items():
        work = f"{name}, among {10 * COUNT:,} made-up entries"
        yield time_ratio(work, cost.seconds, peer, base[name].seconds)


def small_files(kept: Path, count: int) -> Path:
    """Five parts, with a thousand files to a folder. They are made once."""
    top, draft = kept / f"files-{count}", kept / "draft"
    if not top.exists():
        chance = random.Random(count)
        for number in range(count):
            part, place = divmod(number, count // 5)
            parent = f"{draft}/p{part}/d{place // 1000:03}"
            if place % 1000 == 0:
                os.makedirs(parent, exist_ok=True)
            with open(f"{parent}/f{place % 1000:03}.bin", "wb") as file:
                file.write(b"data" + chance.randbytes(2044))
        draft.rename(top)
    return top


def _reading(top: Path, count: int, folder: Path) -> Iterator[Figure]:
    sums, catalogue = folder / "SHA256SUMS", folder / "part.db"
    subprocess.run(
        f"find '{top}' -type f -exec sha256sum {{}} + > '{sums}'", shell=True, check=True
    )
    init = command(*ARCHIVE, "init", catalogue, top, repeats=1)
    size = catalogue.stat().st_size
    audit, peer = in_turns([*ARCHIVE, "audit", catalogue, "--all"], ["sha256sum", "-c", sums])
    for name, cost in ("init", init), ("audit --all", audit):
        yield time_ratio(f"`{name}`, {count:,} files", cost.seconds, "`sha256sum -c`", peer.seconds)
    growth = (catalogue.stat().st_size - size) / count / 3
    yield Figure("growth for each clean check", f"{growth:.2f} bytes")


def _hdf5(folder: Path, mebibytes: int) -> Iterator[Figure]:
    top, catalogue, description = folder / "hdf5", folder / "hdf5.db", folder / "hdf5.ttl"
    top.mkdir()
    for number in range(12):
        files.contiguous(top / f"run{number}.h5", mebibytes)
    adfmeta.Archive(catalogue).init(top)
    adfmeta.describe(top, output=description)
    ours, peer = in_turns(
        [*ARCHIVE, "audit", catalogue, "--all"], [ADFMETA, "verify", top, "--against", description]
    )
    work = f"`audit --all`, {12 * mebibytes:,} MiB of HDF5"
    yield time_ratio(work, ours.seconds, "`verify --against`", peer.seconds)
    shutil.rmtree(top)


def _looking_up(catalogue: Path, top: Path) -> dict[str, Cost]:
    adds = []
    os.sync()  # writing a new catalogue back would take a core from the measurement
    for _ in range(3):
        (new := top / f"new-{time.time_ns()}").mkdir()
        for number in range(10):
            (new / f"{number}.bin").write_bytes(os.urandom(2048))
        try:
            adds.append(command(*ARCHIVE, "add", catalogue, new, repeats=1))
        finally:
            shutil.rmtree(new)
    return {
        "`add` of a folder of 10": min(adds),
        "`verify` of one file": command(ADFMETA, "verify", top / FIRST, "--against", catalogue),
        "`status`": command(*ARCHIVE, "status", catalogue),
    }


def _made_up(kept: Path, top: Path, count: int) -> Path:
    """A catalogue of `top`, and of so many more files that do not exist. It is made once."""
    path, draft = kept / f"made-up-{count}.db", kept / "draft.db"
    if not path.exists():
        draft.unlink(missing_ok=True)
        adfmeta.Archive(draft).init(top, due="100y")
        with (
            Catalogue(draft) as made,
            CatalogueWriter(made, made.run("describe", None, None)) as writer,
        ):
            for folder in range(count // 1000):
                names = (f"q{folder:05}/f{number:03}.bin" for number in range(1000))
                writer.add([NewEntry(n, 2048, os.urandom(32), os.urandom(32)) for n in names])
        draft.rename(path)
    return path
