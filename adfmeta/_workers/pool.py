"""Processes that can be replaced, so that a crash or hang of libhdf5 is one file's finding.

multiprocessing would do neither for Dask's daemonic workers, which may have no such children,
nor for scripts without a `__main__` guard. The command starts its first worker before it loads
anything else, so this module imports little.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, Any

from adfmeta._interrupts import GRACE
from adfmeta._limits import MIB, STALL_TIMEOUT
from adfmeta._platform import WINDOWS

Call = tuple[Callable[..., Any], tuple[Any, ...]]  # a function and its arguments

SMALL_FILE = MIB  # its bytes are hashed long before a worker has started
OBJECTS_BETWEEN_COLLECTIONS = 50_000  # imports and growing trees leave nothing to collect
_PROGRAM = """\
import pickle, sys
sys.path[:], module, debug = pickle.load(sys.stdin.buffer)
from adfmeta._workers.worker_main import serve
serve(sys.stdin.buffer, module, debug)
"""
_WATCHDOG = b"Timeout ("  # how faulthandler begins, before it exits as Python does on any error
# glibc would hand each large chunk's buffer back to the system, and fault it in again.
_KEEP_BUFFERS = {"MALLOC_MMAP_THRESHOLD_": str(32 * MIB), "MALLOC_TRIM_THRESHOLD_": str(64 * MIB)}
_KEPT_OUTPUT = 4096  # bytes


def is_debugging() -> bool:
    """Whether ADFMETA_DEBUG asks for tracebacks and the workers' error output."""
    return os.environ.get("ADFMETA_DEBUG", "0") not in ("", "0")


class WorkerPool:
    """As many workers as threads use at once. Each serves many calls."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._all: set[_Worker] = set()
        self._dismissed = False

    def run(
        self,
        calls: Sequence[Call],
        timeout: float = STALL_TIMEOUT,
        progress: Callable[[int], None] = lambda size: None,
    ) -> list[Any]:
        """Each call's result, or the AdfmetaError that stands for its failure.

        After `dismiss`, only the results of the calls that were finished.
        """
        from adfmeta._workers import failures

        results: list[Any] = []
        while len(results) < len(calls):
            try:
                worker = self._take()
            except OSError as error:
                results.append(failures.cannot_start(str(error)))
                continue
            if worker is None:
                break
            try:
                worker.run(calls[len(results) :], timeout, progress, results)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                if self._dismissed:
                    break
                code, errors = worker.stop(), worker.errors
                stalled_for = timeout if errors.has_stalled else 0
                results.append(
                    failures.after_exit(code, errors.last_line, worker.has_started, stalled_for)
                )
                with self._lock:
                    self._all.discard(worker)
            else:
                with self._lock:
                    self._idle.append(worker)
        return results

    def prepare(self, module: str) -> None:
        """Start a worker that imports `module` while this process is still busy starting."""
        with suppress(OSError):  # `run` will try again, and say why it fails
            worker = _Worker(module)
            self._all.add(worker)
            self._idle.append(worker)

    def dismiss(self) -> None:
        """End all workers, and start no more."""
        with self._lock:
            self._dismissed = True
            workers, idle, self._all, self._idle = self._all, self._idle, set(), []
        # Windows can only kill. There, a busy worker gets Ctrl-C itself, and time to undo a write.
        for worker in idle if WINDOWS else workers:
            worker.process.terminate()
        for worker in workers:
            worker.stop()

    def _take(self) -> "_Worker | None":
        with self._lock:
            if self._dismissed:
                return None
            while self._idle:
                if (worker := self._idle.pop()).process.poll() is None:
                    return worker
            worker = _Worker()
            self._all.add(worker)
            return worker


class _Worker:
    def __init__(self, module: str = "sys") -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],  # -P: import nothing from the data's folder
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            # The idle threads of OpenBLAS spin while numpy loads.
            env={**_KEEP_BUFFERS, **os.environ, "OPENBLAS_NUM_THREADS": "1"},
        )
        assert self.process.stdin and self.process.stdout and self.process.stderr
        self._requests, self._answers = self.process.stdin, self.process.stdout
        self.errors = _ErrorOutput(self.process.stderr)
        self.has_started = False
        with suppress(OSError):  # if it has ended already, `run` finds out
            pickle.dump((sys.path, module, is_debugging()), self._requests)
            self._requests.flush()

    def run(
        self,
        calls: Sequence[Call],
        timeout: float,
        progress: Callable[[int], None],
        results: list[Any],
    ) -> None:
        request = pickle.dumps((calls, timeout), pickle.HIGHEST_PROTOCOL)
        if not self.has_started:
            pickle.load(self._answers)
            self.has_started = True
        self._requests.write(request)
        self._requests.flush()
        for _ in calls:
            done = False
            while not done:
                done, size, value = pickle.load(self._answers)
                progress(size)
            results.append(value)

    def stop(self) -> int:
        try:
            code = self.process.wait(GRACE)
        except subprocess.TimeoutExpired:
            self.process.kill()
            code = self.process.wait()
        for pipe in self._requests, self._answers:
            with suppress(OSError, ValueError):  # `run` and `dismiss` may both be here
                pipe.close()
        self.errors.join(GRACE)
        return code


class _ErrorOutput(threading.Thread):
    """Drains a worker's standard error, and keeps its end."""

    def __init__(self, pipe: IO[bytes]) -> None:
        super().__init__(daemon=True)
        self.has_stalled = False
        self._pipe, self._end = pipe, b""
        self.start()

    @property
    def last_line(self) -> str:
        return self._end.decode(errors="replace").strip().rpartition("\n")[2].rstrip(".")

    def run(self) -> None:
        # No buffered stream is used: Python aborts if it ends while a daemon thread holds one.
        with self._pipe, suppress(OSError):
            while data := os.read(self._pipe.fileno(), _KEPT_OUTPUT):
                self._end = self._end[-_KEPT_OUTPUT:] + data
                self.has_stalled |= _WATCHDOG in self._end
                if is_debugging():
                    with suppress(OSError):
                        os.write(2, data)
