"""The campaign of tests/bit_flips.py, at full size. The peer is what h5py reads."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure

FLIPS = 2000
CAMPAIGN = Path(__file__).parent.parent / "tests" / "bit_flips.py"
CORPUS = CAMPAIGN.parents[2] / "shared" / "corpus" / "hdf5"


def run(folder: Path) -> Iterator[Figure]:
    answer = json.loads(subprocess.check_output([sys.executable, CAMPAIGN, str(FLIPS)]))
    for way in "description", "seal":
        counts = {
            key.removeprefix(f"{way}: "): count
            for key, count in answer["counts"].items()
            if key.startswith(way)
        }
        survived = [f"{counts.pop(kind, 0)} {kind}" for kind in ("crash", "stalled")]
        statuses = ", ".join(f"{count} {status}" for status, count in counts.items())
        result = f"of these {' and '.join(survived)}"
        yield Figure(f"{FLIPS:,} flipped bits, against the {way}", statuses, "", result)
    faults = answer["faults"]
    print(*faults, sep="\n", file=sys.stderr)
    work = "tracebacks, hangs, and `intact` where h5py reads something else"
    yield Figure(work, str(len(faults)), "h5py", "")
    if CORPUS.is_dir():
        yield from _on_the_corpus()


def _on_the_corpus() -> Iterator[Figure]:
    script = CAMPAIGN.with_name("corpus_flips.py")
    answer = json.loads(subprocess.check_output([sys.executable, script, str(FLIPS)]))
    statuses = ", ".join(f"{n} {key}" for key, n in answer["counts"].items() if ":" not in key)
    result = f"{len(answer['faults'])} intact where h5py fails or reads something else"
    yield Figure(f"{FLIPS:,} flipped bits in {answer['files']} corpus files", statuses, "", result)
