"""Nothing in a folder is passed over, blamed or replaced without cause."""

import json
import os
import shutil
import subprocess

import pytest
from samples import write_run
from support import ADFMETA, DATA, run

import adfmeta

pytestmark = pytest.mark.slow


@pytest.fixture
def top(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "top" / "sub").mkdir(parents=True)
    write_run(tmp_path / "top" / "run.h5")
    (tmp_path / "top" / "notes.txt").write_text("outer")
    (tmp_path / "top" / "sub" / "notes.txt").write_text("inner")
    return tmp_path / "top"


def kinds(report):
    return {f.path: [finding.kind for finding in f.findings] for f in report.files if f.findings}


def test_an_empty_folder_beside_a_full_one_is_no_success(top):
    os.mkdir("unmounted")
    for verb in adfmeta.seal, adfmeta.verify, lambda *both: adfmeta.describe(*both).report:
        assert kinds(verb("top/", "unmounted")) == {"unmounted": ["no-sums"]}
    assert run("hash", "top", "unmounted").returncode == 3


@pytest.mark.parametrize("kept", [0, 9000])
def test_a_data_file_without_its_signature_is_not_skipped(top, kept):
    adfmeta.seal(top)
    (top / "lost.NXS").write_bytes((bytes(512) + (top / "run.h5").read_bytes()[512:])[:kept])
    (top / "._run.h5").write_bytes(b"\0\5\x16\7")
    for verb in adfmeta.verify, adfmeta.seal:
        assert kinds(verb("top")) == {"top/lost.NXS": ["unsupported"]}
    assert run("hash", top).returncode == 3


def test_a_subfolder_is_not_taken_for_the_top_whose_names_it_shares(top):
    description = adfmeta.describe(top)
    assert adfmeta.verify("top/sub", against=description)
    assert adfmeta.diff("top/sub", description) and adfmeta.diff(description, "top/sub")
    shutil.copy("top/notes.txt", "top/sub")
    assert kinds(adfmeta.verify("top/sub", against=description)) == {"top/sub/notes.txt": ["value"]}
    os.remove("top/sub/notes.txt")
    assert kinds(adfmeta.verify("top/sub", against=description)) == {
        "top/sub/notes.txt": ["missing"]
    }


def test_the_top_is_not_taken_for_its_lost_subfolder_of_the_same_name(top):
    shutil.copy("top/sub/notes.txt", "top")
    os.rename("top/sub", "top/top")
    description = adfmeta.describe(top)
    shutil.rmtree("top/top")
    os.remove("top/run.h5")
    assert adfmeta.verify(top, against=description).status == "damaged"


def test_a_match_under_another_path_is_noted(top):
    description = adfmeta.describe("top/sub", "top/run.h5")
    os.rename("top/sub", "top/other")
    (file,) = adfmeta.verify("top/other/notes.txt", against=description).files
    assert file.notes == ["checked against the description of sub/notes.txt"]


def test_equal_files_are_each_moved_once(top):
    for name in "abc":
        (top / name).write_text("same")
    description = adfmeta.describe(top)
    for name in "ab":
        os.rename(top / name, top / f"{name}2")
    os.remove(top / "c")
    assert kinds(adfmeta.verify("top", against=description)) == {
        "top/a2": ["moved"],
        "top/b2": ["moved"],
        "top/c": ["missing"],
    }


def test_a_selection_passes_over_files_without_objects(top):
    report = adfmeta.verify("top", against=adfmeta.describe(top), only="/cube")
    assert report and report.skipped == ["top/notes.txt", "top/sub/notes.txt"]


@pytest.mark.parametrize(
    ("name", "text", "arguments"),
    [
        ("meta.json", "{}", "describe top -o top/meta.json"),
        ("own.ttl", "<urn:a> <urn:b> <urn:c> .", "describe top -o top/sub/../own.ttl"),
        ("run.h5", None, "describe top -o top/run.h5 --format turtle"),
        ("index.html", "<html>mine", "verify top --html top/index.html"),
        ("index.html", "<html>mine", "diff top top --html top/index.html"),
        ("table.csv", "a,b", "query top -q ASK{} -o top/table.csv"),
        ("own.ttl", "<urn:a> <urn:b> <urn:c> .", "convert top top/own.ttl"),
    ],
)
def test_no_output_replaces_a_member(top, name, text, arguments):
    if text:
        (top / name).write_text(text)
    before = (top / name).read_bytes()
    done = run(*arguments.split())
    assert done.returncode == 2 and "also an input" in done.stderr
    assert (top / name).read_bytes() == before


def test_a_runs_own_files_may_stand_in_the_folder(top):
    for _ in range(2):
        adfmeta.describe(top, output="top/all.ttl")
    for _ in range(2):
        done = run("verify", "top", "--against", "top/all.ttl", "--html", "top/report.html")
        assert done.returncode == 0
    os.remove("top/report.html")
    assert adfmeta.diff("top", "top/all.ttl")


def test_a_described_log_that_the_run_adds_to_is_not_missing(top):
    adfmeta.seal(top, log="top/audit.ttl")
    report = adfmeta.verify("top", against=adfmeta.describe(top), log="top/audit.ttl")
    assert report and report.skipped == ["top/audit.ttl"]


def test_a_description_replaces_no_history(top):
    with pytest.raises(adfmeta.AdfmetaError, match="also an input"):
        adfmeta.describe(top, output="audit.ttl", log="audit.ttl")
    adfmeta.seal(top, log="audit.ttl")
    with pytest.raises(adfmeta.AdfmetaError, match="is a history"):
        adfmeta.describe(top, output="audit.ttl")
    with pytest.raises(adfmeta.AdfmetaError, match="is a history"):
        adfmeta.describe(top).write("audit.ttl")
    assert adfmeta.verify("audit.ttl")


def test_standard_output_is_the_file_it_leads_to_not_one_named_dash(top):
    (top / "-").write_text("data")
    with open("top/all.ttl", "wb") as output:
        subprocess.run([ADFMETA, "describe", "."], stdout=output, cwd=top, check=True)
    answer = json.loads(run("verify", ".", "--against", "all.ttl", "--json", cwd=top).stdout)
    assert (answer["status"], answer["skipped"]) == ("intact", [])
    assert answer["files"][0]["path"] == "./-"


def test_diff_lists_what_it_skips(top):
    shutil.copytree(top, "copy")
    for folder in "top", "copy":
        os.mkfifo(f"{folder}/pipe")
    assert json.loads(run("diff", "top", "copy", "--json").stdout)["skipped"] == [
        "top/pipe",
        "copy/pipe",
    ]


@pytest.mark.parametrize("closed", ["top", "top/sub"])
def test_what_a_closed_folder_holds_is_neither_missing_nor_added(top, closed, monkeypatch):
    description, scandir = adfmeta.describe(top), os.scandir
    shutil.copytree(top, "copy")

    def refusing(path):
        if path == closed:
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)
    for sides in ("top", "copy"), ("copy", "top"), ("top", description), (description, "top"):
        assert kinds(adfmeta.diff(*sides)) == {closed: ["input"]}
    if closed == "top/sub":
        partial = adfmeta.describe("top")
        monkeypatch.setattr(os, "scandir", scandir)
        assert kinds(adfmeta.verify("top", against=partial)) == {closed: ["no-sums"]}


def test_names_do_not_depend_on_the_locale(top):
    (top / "sub" / "é.txt").write_text("text")
    write_run(top / "Müller.h5")
    adfmeta.describe(top, output="top.ttl", log="audit.ttl")
    adfmeta.convert("top.ttl", "top.sha256")
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert run("validate", "top.ttl", "--data", "top", env=ascii_only).returncode == 0
    for record in "top.ttl", "audit.ttl", "top.sha256":
        assert run("verify", "top", "--against", record, env=ascii_only).returncode == 0
    query = "query", "top.ttl", "--named", "not-verified-since", "--bind", "since=2020-01-01"
    assert "sub/é.txt" in run(*query, env=ascii_only).stdout
    (top / "sub" / "é.txt").unlink()
    for record in "top.ttl", "audit.ttl", "top.sha256":
        done = run("verify", "top", "--against", record, "--log", "audit.ttl", env=ascii_only)
        assert done.returncode == 1 and "missing" in done.stdout


def test_another_format_is_not_called_a_broken_file(top):
    description = adfmeta.describe(top)
    shutil.copy(DATA / "v1" / "graph.hdt", "top/run.h5")
    assert kinds(adfmeta.verify("top", against=description)) == {"top/run.h5": ["type"]}
