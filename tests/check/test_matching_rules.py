"""Which entry a file is checked against, in the cases that a plain folder does not have."""

import hashlib
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from graph.history.entries import kinds, write
from support import posix_only

from adfmeta import AdfmetaError, describe, verify

ALL = "all.ttl"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, in_this_process):
    monkeypatch.chdir(tmp_path)
    os.makedirs("a/sub")
    for name in "1", "sub/2":
        Path("a", name).write_text(name)


def found(*sources, against=ALL, **options):
    report = verify(*sources, against=against, **options)
    return {Path(file.path).name: kinds(file) for file in report.files}


def test_a_folder_after_a_file_is_checked_too():
    describe("a", output=ALL)
    assert found("a/1", "a/sub") == {"1": [], "2": []}


def test_a_missing_file_is_reported_with_its_algorithm():
    describe("a", output=ALL, algorithm="md5")
    os.remove("a/1")
    assert verify("a", against=ALL).files[0].algorithm == "md5"


def test_of_two_descriptions_the_newer_counts():
    describe("a", output="old.ttl")
    Path("a/1").write_text("new")
    describe("a", output=ALL)
    report = verify("a", against=[ALL, "old.ttl"])
    assert report and len(report.files) == 2


def test_a_copy_is_checked_against_its_namesake_although_another_entry_fits_better():
    write("a/sub/signed.h5", x=np.arange(3, dtype="i4"))
    write("a/sub/other.h5", x=np.arange(3, dtype="u4"))
    describe("a", output=ALL)
    os.mkdir("inbox")
    shutil.copy("a/sub/other.h5", "inbox/signed.h5")
    assert found("inbox/signed.h5") == {"signed.h5": ["type"]}


def test_an_added_file_is_damage():
    describe("a", output=ALL)
    Path("a/3").write_text("3")
    assert verify("a", against=ALL).status == "damaged"


def test_a_recorded_file_is_checked_although_a_pattern_excludes_it():
    describe("a", output=ALL)
    assert found("a", exclude="2") == {"1": [], "2": []}
    Path("a/sub/2").write_text("changed")
    assert found("a", exclude="2") == {"1": [], "2": ["value"]}
    os.remove("a/sub/2")
    assert found("a", exclude="2") == {"1": [], "2": ["missing"]}


@posix_only
def test_but_it_is_not_sought_behind_a_link():
    describe("a", output=ALL)
    os.rename("a/sub", "elsewhere")
    os.symlink("../elsewhere", "a/sub")
    assert found("a", exclude="2")["2"] == found("a")["2"] == ["missing"]


@posix_only
def test_a_pipe_in_a_files_place_is_a_loss():
    describe("a", output=ALL)
    os.remove("a/1"), os.mkfifo("a/1")
    assert found("a") == {"1": ["missing"], "2": []}


def test_a_run_does_not_miss_its_own_output():
    Path("a/log.ttl").touch()
    describe("a", output=ALL)
    assert found("a", log="a/log.ttl") == {"1": [], "2": []}


def test_each_of_several_descriptions_finds_its_folder():
    shutil.copytree("a", "top/one"), shutil.copytree("a", "top/deep/two")
    describe("top/one", output="one.ttl"), describe("top/deep/two", output="two.ttl")
    report = verify("top", against=["one.ttl", "two.ttl"])
    assert report and len(report.files) == 4


@posix_only
def test_what_was_never_recorded_is_not_added():
    describe("a", output=ALL, log="a/log.ttl")
    os.mkfifo("a/pipe")
    assert found("a") == {"1": [], "2": []}
    os.symlink("1", "a/link")
    assert found("a")["link"] == ["added"]


@pytest.mark.parametrize("options", [{}, {"budget": 99}])
def test_a_moved_file_is_known_unless_added_files_are_ignored(options):
    describe("a", output=ALL)
    os.rename("a/1", "a/9")
    assert found("a", **options) == {"9": ["moved"], "2": []}
    assert found("a", ignore_added=True, **options) == {"1": ["missing"], "2": []}


@posix_only
def test_links_are_followed_only_if_they_were_when_described():
    os.symlink("1", "a/link")
    describe("a", output=ALL)
    with pytest.raises(AdfmetaError, match="records symbolic links"):
        verify("a", against=ALL, follow_links=True)
    describe("a", output=ALL, follow_links=True)
    assert found("a", follow_links=True) == found("a") == {"1": [], "link": [], "2": []}


def test_a_folder_that_cannot_be_listed_hides_no_other_loss(monkeypatch):
    Path("a/z").write_text("z")
    describe("a", output=ALL)
    os.remove("a/z")
    close(monkeypatch, "sub")
    assert found("a") == {"1": [], "sub": ["read-error"], "z": ["missing"]}


def test_nothing_is_added_in_a_folder_that_could_not_be_described(monkeypatch):
    with monkeypatch.context() as patch:
        close(patch, "sub")
        describe("a", output=ALL)
    assert found("a") == {"1": [], "sub": ["no-sums"]}


def close(monkeypatch, name):
    scandir = os.scandir

    def failing(path):
        if os.path.basename(path) == name:
            raise OSError(5, "Input/output error")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", failing)


def test_a_description_that_was_edited_cannot_show_that_a_file_was_added():
    describe("a", output=ALL)
    Path("a/3").write_text("3")
    digest = hashlib.sha256(b"1").hexdigest()
    Path(ALL).write_text(Path(ALL).read_text().replace(digest, "0" * 64))
    statuses = {Path(file.path).name: file.status for file in verify("a", against=ALL).files}
    assert statuses["2"] == "intact" != statuses[ALL] and statuses["3"] == "unverifiable"


@posix_only
def test_links_are_followed_on_request_against_a_list():
    Path("list.sha256").write_text(f"{hashlib.sha256(b'1').hexdigest()}  sub/2\n")
    os.remove("a/sub/2"), os.symlink("../1", "a/sub/2")
    assert found("a", against="list.sha256", follow_links=True, ignore_added=True) == {"2": []}
