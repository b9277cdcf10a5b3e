"""How local workers get their work."""

import operator
import os
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from reference import Reference

import adfmeta
from adfmeta._files.file import File
from adfmeta._limits import GIB
from adfmeta._session import Session, within
from adfmeta._workers import batches, dispatch, pool
from adfmeta._workers.request import Request
from adfmeta.engines import Plan

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """80 MB behind a filter that only libhdf5 decodes."""
    path = tmp_path_factory.mktemp("large") / "x.h5"
    with h5py.File(path, "w") as file:
        values = np.arange(10_000_000).reshape(-1, 1000) // 7
        file.create_dataset("x", data=values, chunks=(500, 1000), compression="lzf")
    return path


@pytest.fixture
def tasks(monkeypatch):
    """The names of the tasks that go to worker processes."""
    names, run = [], pool.WorkerPool.run

    def recording(self, calls, *arguments):
        names.extend(getattr(task, "__name__", "other") for _, (task, *_) in calls)
        return run(self, calls, *arguments)

    monkeypatch.setattr(pool.WorkerPool, "run", recording)
    return names


def test_one_file_is_shared_among_workers_only_if_its_content_is_needed(large, tasks):
    description = adfmeta.describe(large, jobs=2)
    assert description.report.files[0].digest == Reference().of(large)
    assert tasks == ["read_share"] * 4
    assert adfmeta.verify(large, against=description, jobs=2) and adfmeta.hash(large, jobs=1)
    assert len(tasks) == 4
    assert adfmeta.verify(large, against=description, jobs=2, deep=True)
    assert len(tasks) == 8


def test_workers_that_cannot_start_leave_the_file_to_its_task(large, monkeypatch):
    monkeypatch.setattr(pool, "_PROGRAM", "raise SystemExit(1)")
    assert adfmeta.hash(large, jobs=2) == Reference().of(large)


def test_a_file_that_changes_after_its_shares_gets_no_digest(large, monkeypatch):
    send = batches.PendingBatches._send
    monkeypatch.setattr(batches.PendingBatches, "_send", lambda *a: os.utime(large) or send(*a))
    with pytest.raises(adfmeta.UnverifiableError, match="changed while it was read"):
        adfmeta.hash(large, jobs=2)


def slow_task(request):
    time.sleep(0.1)
    Path(request.file.source).touch()


def test_large_files_are_taken_only_as_workers_become_free(tmp_path):
    ahead = []

    def work():
        for number in range(8):
            ahead.append(number - len(os.listdir(tmp_path)))
            yield Request(File(str(tmp_path / str(number)), str(number), "", GIB), Plan())

    results = dispatch.Dispatcher(2).each(slow_task, work(), split=False)
    assert [(entry.shown, result) for entry, result in results] == [
        (str(n), None) for n in range(8)
    ]
    assert max(ahead) == 1


def first_waits_for_the_last(request):
    folder, name = os.path.split(request.file.source)
    while name == "0" and not os.listdir(folder):
        time.sleep(0.01)


def test_results_pass_a_slow_file_once_patience_ends(tmp_path):
    work = [Request(File(str(tmp_path / name), name, "", GIB), Plan()) for name in "012"]
    order = ""
    for entry, _ in dispatch.Dispatcher(2).each(
        first_waits_for_the_last, work, split=False, patience=0.05
    ):
        order += entry.shown
        if order == "12":
            (tmp_path / "go").touch()
    assert order == "120"


@pytest.mark.slow
def test_map_keeps_the_order_takes_items_late_and_survives_a_failure():
    texts = iter([*map(str, range(40)), "x", "7"])
    results = dispatch.Dispatcher(2).map(int, texts)
    assert next(results) == ("0", 0) and operator.length_hint(texts) > 30
    *numbers, (_, error), last = results
    assert numbers == [(str(number), number) for number in range(1, 40)] and last == ("7", 7)
    assert isinstance(error, adfmeta.AdfmetaError)


@pytest.mark.parametrize(("size", "is_here"), [(100, True), (pool.SMALL_FILE, False)])
def test_the_bytes_of_one_small_file_need_no_worker(size, is_here):
    work = [Request(File("x", "x", "x", size), Plan())]
    workers = pool.WorkerPool()
    with within(Session(workers)):
        ((_, name),) = dispatch.Dispatcher().each(
            operator.attrgetter("file.name"), work, split=False, is_light=True
        )
    started = bool(workers._all)
    workers.dismiss()
    assert (name, started) == ("x", not is_here)
