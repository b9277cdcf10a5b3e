"""`adfmeta archive`, and the catalogue that its first format stored."""

import json
import os
import shutil

import pytest
from archive_support import flip, open_files
from support import DATA, run

import adfmeta

pytestmark = pytest.mark.slow


def test_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.makedirs((data := tmp_path / "data #1") / "b")
    for number in range(7):
        (data / f"b/b{number}.csv").write_text(str(number))

    def archive(*words):
        done = run("archive", *words)
        return done.returncode, done.stdout

    assert archive("init", "a #1.db", data, "--due", "30d") == (0, "init: 7 recorded\n")
    assert archive("audit", "a #1.db", "--all", "--quiet") == (0, "")
    assert "due: 30d" in archive("set", "a #1.db")[1]
    (data / "b/b0.csv").rename(data / "b/<b>.csv" if os.name == "posix" else data / "b/x.csv")
    code, text = archive("audit", "a #1.db", "--json")
    assert (code, json.loads(text)["files"][0]["name"]) == (1, "b/b0.csv")
    assert archive("accept", "a #1.db", data, "--reason", "<i>renamed")[0] == 0
    assert archive("status", "a #1.db", "--since", "2020-01-01", "--html", "year.html")[0] == 0
    with open("year.html", encoding="utf-8") as page:
        assert "&lt;i&gt;renamed" in page.read()
    assert archive("status", "a #1.db", "--html", "a #1.db")[0] == 2
    assert json.loads(archive("status", "none.db", "--json")[1])["status"] == "error"


def test_the_stored_catalogue(tmp_path):
    archive = adfmeta.Archive(shutil.copy(DATA / "v3/catalogue.db", tmp_path))
    top = shutil.copytree(DATA / "v3/archive", tmp_path / "archive")
    (top / "notes.txt").write_bytes(b"notes\n")
    assert adfmeta.verify(archive, head=(DATA / "v3/catalogue.head").read_text())
    assert adfmeta.verify(top, against=archive, deep=True)
    assert adfmeta.validate(archive)
    assert open_files(archive.status()) == {("tape", "notes.txt"): "damaged"}
    assert len(adfmeta.query(archive, named="file-history", bind={"file": "gone.txt"})) == 2
    archive.copy("tape", None)
    archive.set(root=top)
    assert archive.audit(all=True).counts["intact"] == 3
    flip(top / "notes.txt")
    assert open_files(archive.audit(all=True)) == {("main", "notes.txt"): "damaged"}
