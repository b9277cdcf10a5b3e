"""No change without its entry: every write to the files and to the history fails in turn."""

import io
import itertools
import os
import re
import shutil
from contextlib import suppress
from unittest import mock

import h5py
import pyoxigraph as ox
import pytest
from failing_disk import Death, FailingDisk
from samples import changing, write_run

import adfmeta
from adfmeta import _platform
from adfmeta._workers.pool import WorkerPool

VOCABULARY = "urn:adfmeta:vocab:"


def statements(log):
    """By predicate, the values in all of the history's finished entries."""
    text = log.read_bytes() if log.exists() else b""
    ends = [line.end() for line in re.finditer(rb':entryDigest> "\w+" \.', text)]
    found = {}
    for quad in ox.parse(text[: max(ends, default=0)], ox.RdfFormat.N_TRIPLES):
        name = quad.predicate.value.removeprefix(VOCABULARY)
        found.setdefault(name, []).append(quad.object.value)
    return found


class LogFile(io.FileIO):
    """Writes through the calls that FailingDisk counts."""

    def __init__(self, path, mode, buffering):
        super().__init__(path, mode.replace("b", ""))

    def write(self, data):
        _platform.pwrite(self.fileno(), bytes(data), os.fstat(self.fileno()).st_size)
        return len(data)

    def truncate(self, size):
        os.ftruncate(self.fileno(), size)


@pytest.fixture
def in_this_process(monkeypatch):
    """So that a folder's workers use the failing disk too."""

    def attempt(function, arguments):
        try:
            return function(*arguments)
        except adfmeta.AdfmetaError as error:
            return error

    monkeypatch.setattr(WorkerPool, "run", lambda _, calls, *rest: [attempt(*c) for c in calls])


def edit(folder, log):
    with adfmeta.edit(folder / "sealed.h5", log=log) as file:
        file["x"][0] = 42


ACTIONS = {
    "edit": edit,
    "seal": lambda folder, log: adfmeta.seal(folder / "plain.h5", log=log),
    "update": lambda folder, log: adfmeta.seal(folder / "stale.h5", changed="/x[0]", log=log),
    "unseal": lambda folder, log: adfmeta.unseal(folder / "sealed.h5", log=log),
    "seal a folder": lambda folder, log: adfmeta.seal(folder, force=True, log=log, jobs=1),
    "unseal a folder": lambda folder, log: adfmeta.unseal(folder, force=True, log=log, jobs=1),
}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    for name in "plain.h5", "sealed.h5", "stale.h5":
        with h5py.File(folder / name, "w") as file:
            file["x"] = [1, 2, 3]
        if name != "plain.h5":
            adfmeta.seal(folder / name)
    with changing(folder / "stale.h5") as file:
        file["x"][0] = 7
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["error", "full", "death"])
@pytest.mark.parametrize("action", ACTIONS)
def test_a_changed_file_is_in_the_history_whichever_write_fails(
    tmp_path, originals, in_this_process, action, mode
):
    before = {path.name: path.read_bytes() for path in originals.iterdir()}
    seen = set()
    for step in itertools.count():
        folder = shutil.copytree(originals, tmp_path / str(step))
        log, disk = folder / "log.ttl", FailingDisk(folder, step, mode, torn=0.5)
        succeeded = False
        log_file = mock.patch("adfmeta._graph.history.append.open", LogFile, create=True)
        with disk.installed(), log_file, suppress(adfmeta.AdfmetaError, Death):
            ACTIONS[action](folder, log)
            succeeded = True
        changed = {name for name in before if (folder / name).read_bytes() != before[name]}
        logged = statements(log)
        assert changed <= set(logged.get("filePath", [])), f"step {step}: {disk.calls}"
        has_result = bool({"seal", "unseal"} & set(logged.get("action", [])))
        assert has_result or not succeeded
        seen.add((bool(changed), has_result))
        if not disk.has_failed:
            break
    # The failures have met the attempt, and the result after the change.
    assert seen >= {(False, False), (True, False), (True, True)}


def test_an_edit_logs_what_it_wrote(tmp_path):
    adfmeta.seal(path := write_run(tmp_path / "run.h5"))
    with adfmeta.edit(path, log=(log := tmp_path / "log.ttl")) as file:
        file["cube"][2:4, 1] = 0
        file["g/count"][()] = 1
        file["g"].attrs["n"] = 5
        file["new"] = 1
    expected = {"/cube[2:4,1:2,0:5]", "/g/count[...]", "/g", "/new"}
    assert set(statements(log)["changed"]) == expected


def test_an_edit_that_raises_logs_nothing(tmp_path):
    adfmeta.seal(path := write_run(tmp_path / "run.h5"))
    with pytest.raises(KeyError), adfmeta.edit(path, log=tmp_path / "log.ttl") as file:
        file["cube"][0] = file["absent"]
    assert not (tmp_path / "log.ttl").exists()


@pytest.mark.parametrize("verb", [adfmeta.seal, adfmeta.unseal])
def test_force_logs_the_differences_that_it_accepted(tmp_path, verb):
    adfmeta.seal(path := write_run(tmp_path / "run.h5"), block_shape=(2, 4, 5))
    with changing(path) as file:
        file["cube"][5, 0, 0] = 9
        del file["g/title"]
    report = verb(path, force=True, log=(log := tmp_path / "log.ttl"))
    assert "2 differences" in report.files[0].notes[0]
    logged = statements(log)
    assert len(logged["accepted"]) == 2 and set(logged["isForced"]) == {"true"}
    assert logged["objectPath"] == ["/cube", "/g/title"] and logged["region"] == ["[4:6,0:4,0:5]"]
    assert verb.__name__ in logged["action"]


def test_an_update_logs_its_selections(tmp_path):
    adfmeta.seal(path := write_run(tmp_path / "run.h5"))
    adfmeta.seal(path, changed=["/cube[1]", "/g"], log=(log := tmp_path / "log.ttl"))
    assert set(statements(log)["changed"]) == {"/cube[1]", "/g"}
