"""Exporting an archive again after it has grown by ten files."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import files
from benchmarks.harness import ADFMETA, Figure, command, time_ratio

FILES, NEW = 20_000, 10


def run(folder: Path) -> Iterator[Figure]:
    top, description = files.archive(folder / "archive", FILES), folder / "archive.ttl"
    export = ADFMETA, "export", description, "--to", folder / "store"
    command(ADFMETA, "describe", top, "-o", description, repeats=1)
    first = command(*export, repeats=1)
    files.archive(top, NEW, start=FILES)
    command(ADFMETA, "describe", top, "-o", description, "--update", repeats=1)
    second = command(*export, repeats=1)
    work = f"`export` of {NEW} new files among {FILES:,}, to an embedded store"
    yield time_ratio(work, second.seconds, "the first export", first.seconds)
