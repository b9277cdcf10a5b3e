"""A signal ends a command with 130, wherever it lands."""

import gc
import itertools
import signal
import subprocess
import sys
import threading
from concurrent.futures import Future

import h5py
import pytest
from samples import write_run
from support import WINDOWS, heed_signals, on_a_terminal, posix_only

import adfmeta
from adfmeta import Finding
from adfmeta._digest.findings import FileProblem
from adfmeta._interrupts import Interrupter, result_of
from adfmeta._workers import batches, dispatch
from adfmeta._workers.pool import WorkerPool

COMMAND = """
import atexit, os, signal, time
from adfmeta import AdfmetaError
from adfmeta._cli import main

def interrupt(*_):
    signal.raise_signal(signal.SIGTERM)

class Named:
    __set_name__ = interrupt

class Finalized:
    __del__ = interrupt

def work(arguments):
    {}

main._run = work
main.main()
"""


def command_that_does(work):
    command = [sys.executable, "-c", COMMAND.format(work.replace("\n", "\n    "))]
    prepare = None if WINDOWS else heed_signals
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=prepare)
    return done.returncode, done.stderr


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize("by", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_long_work_shows_a_bar_and_a_signal_ends_it(tmp_path, by):
    with h5py.File(path := tmp_path / "long.h5", "w") as file:
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        file.create_dataset("x", (1 << 35,), "u1", dcpl=properties, fill_time="never")
    arguments = "describe", path, "-a", "md2", "-o", tmp_path / "out.ttl"  # would take an hour
    shown, code = on_a_terminal(*arguments, interrupt_at=b" GB", by=signal.Signals[by])
    assert code == 130 and "interrupted" in shown and "Traceback" not in shown, shown
    assert list(tmp_path.iterdir()) == [path]
    path.unlink()


@pytest.mark.parametrize(
    "work",
    [
        pytest.param("class Imported: member = Named()", id="wrapped by Python 3.11"),
        pytest.param("try: interrupt()\nfinally: raise RuntimeError", id="replaced"),
        pytest.param("try: interrupt()\nexcept BaseException: return 0", id="caught"),
        pytest.param("atexit.register(os.abort)\ninterrupt()", id="a crash at exit"),
        pytest.param("Finalized()\nwhile True: time.sleep(0.01)", id="dropped"),
    ],
)
def test_it_counts_whatever_becomes_of_it(work):
    assert command_that_does(work) == (130, "adfmeta: interrupted\n")


def test_a_failure_while_undoing_is_still_said():
    work = "try: interrupt()\nfinally: raise AdfmetaError('the history is full')"
    assert command_that_does(work) == (130, "adfmeta: the history is full\nadfmeta: interrupted\n")


def test_a_signal_after_the_work_gives_no_traceback():
    assert command_that_does("atexit.register(interrupt)\nreturn 0") == (130, "")


def test_a_second_signal_does_not_break_into_the_undoing():
    interrupt = Interrupter()
    with pytest.raises(KeyboardInterrupt):
        interrupt(signal.SIGTERM, None)
    assert interrupt(signal.SIGTERM, None) is None


def test_a_worker_keeps_to_itself_what_the_signal_became():
    number = signal.SIGINT if WINDOWS else signal.SIGTERM
    program = f"import signal\ntry: signal.raise_signal({number:d})\nfinally: raise ImportError"
    pool = WorkerPool()
    ended, after = pool.run([(exec, (program,)), (abs, (-1,))])
    pool.dismiss()
    assert (ended.finding.kind, after) == ("crash", 1)


@pytest.fixture
def files(tmp_path):
    return [write_run(tmp_path / f"{name}.h5") for name in ("first", "second")]


def test_an_interruption_still_gives_the_results_that_are_ready(files, tmp_path, monkeypatch):
    def interrupted(future, count):
        future.result()
        raise KeyboardInterrupt

    monkeypatch.setattr(batches, "results_of", interrupted)
    with pytest.raises(KeyboardInterrupt):
        adfmeta.seal(*files, log=tmp_path / "audit.ttl", jobs=1)
    lines = (tmp_path / "audit.ttl").read_text().splitlines()
    assert any("first.h5" in line for line in lines if "rootDigest" in line)


def interrupt_with(monkeypatch, first):
    """Interrupt once the second file is finished, and the first has given only `first`."""

    def start(self, stack, pool):
        def submit(calls):
            futures.append(Future())
            if len(futures) == 2:
                futures[1].set_result([function(*arguments) for function, arguments in calls])
            return futures[-1]

        return submit, 8

    def interrupted(future, count):
        future.set_result(first)
        raise KeyboardInterrupt

    futures = []
    monkeypatch.setattr(dispatch.Dispatcher, "_start", start)
    monkeypatch.setattr(batches, "results_of", interrupted)


@pytest.mark.parametrize("first", [[], [FileProblem(Finding("crash", "/", "ended"))]])
def test_an_interrupted_seal_logs_the_finished_files_alone(files, first, tmp_path, monkeypatch):
    interrupt_with(monkeypatch, first)
    with pytest.raises(KeyboardInterrupt):
        adfmeta.seal(*files, log=tmp_path / "audit.ttl")
    lines = (tmp_path / "audit.ttl").read_text().splitlines()
    (sealed,) = (line for line in lines if "rootDigest" in line)
    assert "second.h5" in sealed


def test_an_interrupted_check_gives_no_file_anothers_description(files, monkeypatch):
    description = adfmeta.describe(*files)
    interrupt_with(monkeypatch, [])
    with pytest.raises(KeyboardInterrupt):
        adfmeta.verify(*files, against=description)


def outcome_of_waiting(future, steps):
    """Interrupt at one of the calls and returns, where Python looks for signals."""
    left = itertools.count(steps, -1)

    def step(frame, event, argument):
        if event in ("call", "c_return") and not next(left):
            raise KeyboardInterrupt

    gc.disable()  # a finalizer would drop the interrupt
    try:
        sys.setprofile(step)
        return result_of(future)
    except KeyboardInterrupt:
        return "interrupted"
    finally:
        sys.setprofile(None)
        gc.enable()


def test_waiting_passes_an_interrupt_on_at_every_step():
    for steps in itertools.count():
        future = Future()
        worker = threading.Timer(0.02, future.set_result, ["finished"])
        worker.daemon = True
        worker.start()
        if outcome_of_waiting(future, steps) == "finished":
            break
    assert steps > 5
