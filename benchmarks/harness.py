"""What the suites share. A suite is a module with `run(folder: Path) -> Iterator[Figure]`."""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

ADFMETA = Path(sys.executable).with_name("adfmeta")
REPEATS = 3


@dataclass(frozen=True)
class Figure:
    """One row of docs/benchmarks.md."""

    work: str
    ours: str
    peer: str = ""
    ratio: str = ""


@dataclass(frozen=True, order=True)
class Cost:
    seconds: float
    megabytes: float


def seconds(work: Callable[[], object], repeats: int = REPEATS) -> float:
    """The shortest time of `work`, in this process."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def command(*arguments: str | Path, repeats: int = REPEATS, exit_code: int = 0) -> Cost:
    """The quickest run of a whole process, with the peak memory of it or its largest child."""
    return min(_run(arguments, exit_code) for _ in range(repeats))


def in_turns(*commands: Sequence[object], repeats: int = REPEATS) -> list[Cost]:
    """Like `command` for each, taking turns, so that a slow spell of the machine hits all alike."""
    rounds = [[_run(words, 0) for words in commands] for _ in range(repeats)]
    return [min(costs) for costs in zip(*rounds, strict=True)]


# A child's peak memory starts at its parent's, so a small process stands between us and it.
_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, code)
"""


def _run(arguments: Sequence[object], exit_code: int) -> Cost:
    words = list(map(str, arguments))
    done = subprocess.run(
        [sys.executable, "-S", "-c", _MEASURE, *words], capture_output=True, text=True, check=True
    )
    elapsed, kibibytes, code = done.stdout.split()
    if int(code) != exit_code:
        raise RuntimeError(f"{words} ended with {code}: {done.stderr}")
    return Cost(float(elapsed), int(kibibytes) * 1024 / 1e6)


def time_ratio(work: str, ours: float, peer_name: str, peer: float) -> Figure:
    """A row that gives our seconds as a multiple of the peer's."""
    return Figure(work, f"{ours:.3g} s", f"{peer_name}, {peer:.3g} s", f"{ours / peer:.3g} x")


def speed_up(work: str, ours: float, peer_name: str, peer: float) -> Figure:
    """A row that says how many times as fast as the peer we are."""
    result = f"{peer / ours:.2f} x as fast"
    return Figure(work, f"{ours:.3g} s", f"{peer_name}, {peer:.3g} s", result)


def memory_ratio(work: str, ours: Cost, peer_name: str, peer: Cost) -> Figure:
    """A row that gives our peak memory as a multiple of the peer's."""
    return Figure(
        f"{work}: memory",
        f"{ours.megabytes:.0f} MB",
        f"{peer_name}, {peer.megabytes:.0f} MB",
        f"{ours.megabytes / peer.megabytes:.2f} x",
    )
