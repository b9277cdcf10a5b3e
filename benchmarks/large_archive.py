"""The nightly job on 200,000 small files, once."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import files
from benchmarks.harness import ADFMETA, Figure, command

COUNT = 200_000


def run(folder: Path) -> Iterator[Figure]:
    top, description = files.archive(folder / "archive", COUNT), folder / "archive.hdt"
    update = "describe", top, "-o", description, "--update"
    audit = "verify", top, "--against", description, "--exact", "--log", folder / "audit.ttl"

    def once(work: str, *arguments: str | Path) -> Figure:
        cost = command(ADFMETA, *arguments, repeats=1)
        ours = f"{cost.seconds:.3g} s, {cost.megabytes:.0f} MB"
        return Figure(f"{work}, {COUNT:,} files", ours)

    yield once("the first `describe --update`", *update)
    files.archive(top, 10, start=COUNT)
    yield once("`describe --update` with 10 new", *update)
    yield once("`verify --due`, all due", *audit, "--due", "90d")
    yield once("`verify --due`, none due", *audit, "--due", "90d")
    yield once("`verify` of one", "verify", top / "y01/d012/r1200.h5", "--against", description)
