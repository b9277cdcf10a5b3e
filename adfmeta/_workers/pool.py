"""Processes that can be replaced, so that a crash or hang of libhdf5 is one file's finding.

multiprocessing would do neither for Dask's daemonic workers, which may have no such children,
nor for scripts without a `__main__` guard.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import IO, Any

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import Status
from adfmeta._interrupts import GRACE
from adfmeta._limits import MIB, STALL_TIMEOUT
from adfmeta._platform import WINDOWS, cause_of_exit, has_memory_limit
from adfmeta.engines._base import no_progress

Call = tuple[Callable[..., Any], tuple[Any, ...]]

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
_SEE_MORE = "Set ADFMETA_DEBUG=1 to see its error output."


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
        progress: Callable[[int], None] = no_progress,
    ) -> list[Any]:
        """Each call's result, or the AdfmetaError that stands for its failure.

        After `dismiss`, only the results of the calls that were finished.
        """
        results: list[Any] = []
        while len(results) < len(calls):
            try:
                worker = self._take()
            except OSError as error:
                results.append(FileProblem(_cannot_start(str(error))))
                continue
            if worker is None:
                break
            try:
                worker.run(calls[len(results) :], timeout, progress, results)
            except (EOFError, OSError, ValueError, pickle.UnpicklingError):
                if self._dismissed:
                    break
                results.append(FileProblem(worker.cause_of_death(timeout)))
                _clean_up_after_worker()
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
            env={
                **_KEEP_BUFFERS,
                **os.environ,
                "OPENBLAS_NUM_THREADS": "1",
            },  # its idle threads spin at start
        )
        assert self.process.stdin and self.process.stdout and self.process.stderr
        self._requests, self._answers = self.process.stdin, self.process.stdout
        self._errors = _ErrorOutput(self.process.stderr)
        self._has_started = False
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
        if not self._has_started:
            pickle.load(self._answers)
            self._has_started = True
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
        self._errors.join(GRACE)
        return code

    def cause_of_death(self, timeout: float) -> Finding:
        code = self.stop()
        cause, is_crash = cause_of_exit(code)
        last_words = self._errors.last_line if code >= 0 and not is_crash else ""
        if not self._has_started:
            return _cannot_start(last_words or cause)
        if self._errors.has_stalled:
            message = (
                f"reading made no progress for {timeout:g} s. libhdf5 hangs on some damaged files; "
                "if the storage is only slow, give a longer --timeout."
            )
            return Finding(FindingKind.STALLED, "/", message, status=Status.UNVERIFIABLE)
        if cause in ("SIGBUS", "in-page error"):  # how the read error of a mapped file arrives
            message = f"the disk or network failed while reading ({cause}). Check it and try again."
            return Finding(FindingKind.READ_ERROR, "/", message, status=Status.UNVERIFIABLE)
        if is_crash and not has_memory_limit():
            message = (
                f"reading crashed ({cause}), as libhdf5 does on some damaged files. Restore it."
            )
            return Finding(FindingKind.CRASH, "/", message)
        if last_words:
            message = f"the reading process ended ({cause}): {last_words}. {_SEE_MORE}"
        else:
            message = (
                f"the reading process was ended ({cause}), perhaps for lack of memory. Try again."
            )
        return Finding(FindingKind.CRASH, "/", message, status=Status.UNVERIFIABLE)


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


def _clean_up_after_worker() -> None:
    from adfmeta._files.remote import remove_abandoned_downloads

    remove_abandoned_downloads()


def _cannot_start(cause: str) -> Finding:
    message = f"not read, as a worker process cannot start: {cause}. {_SEE_MORE}"
    return Finding(FindingKind.CRASH, "/", message, status=Status.UNVERIFIABLE)
