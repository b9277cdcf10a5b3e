"""What `describe` keeps, drops and says, in the cases that a plain night does not have."""

import os
from dataclasses import replace
from pathlib import Path

import pytest
from graph.history.entries import kinds
from support import posix_only

from adfmeta import Finding, Status, describe, verify
from adfmeta._check.tasks import describe as task

ALL, LOG = "all.ttl", "log.ttl"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, in_this_process):
    monkeypatch.chdir(tmp_path)
    os.makedirs("a/sub")
    for name in "1", "sub/2", "sub/3":
        Path("a", name).write_text(name)
    describe("a", output=ALL, log=LOG)


def update(*sources, **options):
    return describe(*sources or ["a"], output=ALL, update=True, **options).report


def found(report):
    return {Path(file.path).name: kinds(file) for file in report.files}


def test_an_update_passes_over_clutter_and_overlapping_sources_and_goes_on():
    for name in ".DS_Store", "sub/4", "z":
        Path("a", name).write_text("new")
    assert found(update("a/sub", "a")) == {"4": [], "z": []}


def test_a_named_file_keeps_its_entry_until_it_is_accepted():
    Path("a/sub/2").write_text("changed")
    assert found(update("a/sub/2")) == {}
    assert found(verify("a", against=ALL))["2"] == ["value"]
    assert found(update("a/sub/2", accept="a/sub/2")) == {"2": []}
    assert verify("a", against=ALL)


@posix_only
def test_a_named_link_is_described_as_its_folder_would_be():
    os.symlink("1", "a/link")
    assert update("a/link") and verify("a", against=ALL)


def test_only_a_file_that_is_gone_is_said_to_be_missing():
    os.remove("a/sub/2")
    notes = update(exclude=["2", "3"]).notes
    assert [Path(note.split()[0]).name for note in notes if "missing" in note] == ["2"]


def test_a_file_that_is_left_out_is_no_loss_to_the_history():
    os.remove(ALL), os.remove("a/sub/2")
    assert found(update(exclude=["2", "3"], log=LOG)) == {"1": []}


def test_a_plain_describe_of_a_part_names_the_rest():
    describe("a/1", "a/sub/2", "a/sub/3", output=ALL)
    os.remove("a/sub/3")
    gone, left_out = describe("a/1", output=ALL, log=LOG).report.notes
    assert "3 is gone" in gone and left_out.endswith("2; see --update")


def test_a_plain_describe_takes_a_change_over_and_an_update_does_not_a_loss():
    Path("a/1").write_text("changed")
    report = describe("a", output=ALL, log=LOG).report
    assert report and "its entry was replaced" in report.files[0].notes[0]
    os.remove("a/1")
    update(log=LOG)
    assert found(verify("a", against=ALL))["1"] == ["missing"]


def test_a_root_that_is_given_counts_in_an_update():
    os.rename("a", "b")
    os.remove("b/sub/2"), os.remove("b/sub/3")
    Path("b/new").write_text("new")
    assert found(update("b", root="b")) == {"new": []}


def test_a_file_that_was_read_only_in_part_keeps_its_entry(monkeypatch):
    failure = Finding("read-error", "/", "the disk failed", status=Status.UNVERIFIABLE)
    read = task._plain
    monkeypatch.setattr(task, "_plain", lambda *all_: replace(read(*all_), findings=[failure]))
    Path("a/1").write_text("changed")
    assert update(accept="a/1").files[0].notes == ["its entry stays as it was"]
    assert found(verify("a", against=ALL))["1"] == ["value"]


def test_an_update_takes_no_history_in():
    verify("a", against=ALL, log="a/other.ttl")
    assert found(update()) == {}


@posix_only
def test_an_update_follows_links_if_the_description_did():
    describe("a", output=ALL, follow_links=True)
    os.symlink("1", "a/link")
    for options in {}, {"follow_links": True}:
        assert update(**options) and verify("a", against=ALL)
