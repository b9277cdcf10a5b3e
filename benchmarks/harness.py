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
    """One row of docs/benchmarks.md. `met` is None where there is no target or no peer."""

    work: str
    ours: str
    peer: str
    result: str
    target: str = ""
    met: bool | None = None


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


def time_ratio(work: str, ours: float, peer_name: str, peer: float, most: float | None) -> Figure:
    """A row for "at most so many times the peer's time"."""
    ratio = ours / peer
    target, met = ("", None) if most is None else (f"at most {most:g} x", ratio <= most)
    return Figure(
        work, f"{ours:.3g} s", f"{peer_name}, {peer:.3g} s", f"{ratio:.3g} x", target, met
    )


def speed_up(work: str, ours: float, peer_name: str, peer: float, least: float | None) -> Figure:
    """A row for "at least so many times as fast as the peer"."""
    ratio = peer / ours
    target, met = ("", None) if least is None else (f"at least {least:g} x", ratio >= least)
    result = f"{ratio:.2f} x as fast"
    return Figure(work, f"{ours:.3g} s", f"{peer_name}, {peer:.3g} s", result, target, met)
