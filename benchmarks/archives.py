"""Folders of many small files, on one worker and on two."""

import os
import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks import files
from benchmarks.harness import (
    ADFMETA,
    Figure,
    command,
    in_turns,
    memory_ratio,
    speed_up,
    time_ratio,
)

DATASETS = 10  # in each file


def run(folder: Path) -> Iterator[Figure]:
    (few := folder / "few").mkdir()
    for number in range(2000):
        files.many_datasets(few / f"{number}.h5", DATASETS, start=number * DATASETS)
    for number in range(10):
        shutil.copytree(few, folder / "many" / str(number))
    os.sync()  # writing them back would take a core from the measurement
    for verb, *output in ("hash",), ("describe", "-o", str(folder / "all.ttl")):
        one, two = in_turns(*([ADFMETA, verb, few, *output, "--jobs", jobs] for jobs in "12"))
        work = f"`{verb}`, 2,000 files of {DATASETS} datasets, two workers"
        yield speed_up(work, two.seconds, "one worker", one.seconds)
        many = command(ADFMETA, verb, folder / "many", *output, "--jobs", "2", repeats=2)
        work = f"`{verb}`, 20,000 files"
        yield time_ratio(work, many.seconds, "2,000 files", two.seconds)
        yield memory_ratio(work, many, "2,000 files", two)
