"""What `diff` takes as its two sides, and which of their files it pairs."""

import hashlib
import shutil
import unicodedata
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import h5py
import numpy as np
import pytest
from samples import changing, found, write_run
from support import posix_only

import adfmeta
from adfmeta import AdfmetaError
from adfmeta._check import pairs


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def kinds(report):
    return {file.path: [f.kind for f in file.findings] for file in report.files if file.findings}


def write(folder, **files):
    for name, text in files.items():
        Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
        Path(folder, name).write_text(text, encoding="utf-8")


@pytest.mark.parametrize(
    ("suffix", "content"),
    [
        (".nc", b"\x0e\x03\x13\x01%d"),
        (".csv", b"a,b\n1,%d\n"),
        (".json", b'{"a": %d}'),
        (".xml", b"<a>%d</a>"),
        (".ttl", b"<urn:a> <urn:adfmeta:b> %d ."),
        (".gz", b"\x1f\x8b%d"),
        ("", b"%d"),
    ],
)
def test_single_files_of_any_format(suffix, content):
    a, b, c = (Path(name + suffix) for name in "abc")
    for path, number in (a, 1), (b, 1), (c, 2):
        path.write_bytes(content % number)
    assert adfmeta.diff(a, b).files[0].digest == hashlib.sha256(content % 1).hexdigest()
    assert found(adfmeta.diff(a, b)) == []
    (file,) = adfmeta.diff(a, c, atol=5).files
    assert file.status == "damaged" and "only to the numbers in HDF5" in file.notes[0]


def test_a_description_is_known_by_its_content():
    write(".", **{"x.csv": "1"})
    adfmeta.describe("x.csv", output="x.jsonld")
    shutil.move("x.jsonld", "x.json")
    assert adfmeta.diff("x.json", "x.csv") and adfmeta.diff("x.csv", "x.json")
    write(".", **{"x.csv": "2"})
    assert not adfmeta.diff("x.json", "x.csv") and not adfmeta.diff("x.csv", "x.json")


def test_a_side_that_is_not_there_is_an_error():
    write("folder", a="1")
    for sides in ("folder/a", "absent"), ("absent", "folder/a"), ("folder", "absent"):
        with pytest.raises(AdfmetaError, match="absent"):
            adfmeta.diff(*sides)


@pytest.mark.slow
def test_files_that_are_read_at_once_are_compared_by_one_method():
    for name in "a.h5", "b.h5":
        with h5py.File(name, "w") as file:
            file["x"] = np.arange(300_000.0)
            file["x"][7] += name == "b.h5"
    for seal in {"block_shape": (1000,)}, {"algorithm": "md5"}:
        adfmeta.seal(shutil.copy("a.h5", "sealed.h5"), **seal)
        sides = ("sealed.h5", "b.h5") if "algorithm" in seal else ("b.h5", "sealed.h5")
        (finding,) = adfmeta.diff(*sides, jobs=2).findings
        assert (finding.count, finding.examples[0]["index"]) == (1, [7])


def test_open_files():
    with h5py.File(write_run("a.h5")) as old, changing(write_run("b.h5")) as new:
        new["g/count"][()] = 9
        (finding,) = adfmeta.diff(old, new).findings
    assert finding.message == "the value changed from 7 to 9, by 2 (relative 0.222)"


def test_a_write_between_the_two_reads_gives_no_verdict(monkeypatch):
    with changing(write_run("b.h5")) as file:
        file["g/line"][0] = 5

    def writing_first(*arguments, original=pairs.changes_in):
        with changing("b.h5") as file:
            file["g/line"][0], file["more"] = 0.1, np.zeros(1000)
        return original(*arguments)

    monkeypatch.setattr(pairs, "changes_in", writing_first)
    assert found(adfmeta.diff(write_run("a.h5"), "b.h5", atol=1)) == [("unstable", "/")]


@posix_only
@pytest.mark.slow
def test_links_unicode_forms_and_clutter_in_folders():
    composed, decomposed = (unicodedata.normalize(form, "é") for form in ("NFC", "NFD"))
    write("old", **{composed: "1", "gone": "2"})
    write("new", **{decomposed: "1", ".DS_Store": "3"})
    for name, was, now in ("same", "x", "x"), ("other", "x", "y"), ("dangling", "gone", "gone"):
        Path("old", name).symlink_to(was)
        Path("new", name).symlink_to(now)
    Path("old/lost").symlink_to("x")
    expected = {"gone": ["missing"], "lost": ["missing"], "other": ["link"], "dangling": ["link"]}
    old, new = adfmeta.describe("old"), adfmeta.describe("new")
    for sides in ("old", "new"), ("old", new), (old, new):
        report = adfmeta.diff(*sides)
        assert kinds(report) == expected and ".DS_Store" in report.notes[0]


@pytest.mark.slow
def test_a_folder_beside_its_description_has_its_root_and_its_exclusions():
    write("data", **{"x.csv": "outer", "data/x.csv": "inner", "a.tmp": ""})
    description = adfmeta.describe("data", exclude="*.tmp")
    assert adfmeta.diff("data", description) and adfmeta.diff("data/data", description)
    write("data", **{"data/x.csv": "outer"})
    assert not adfmeta.diff("data/data", description)
    assert not adfmeta.diff("data/data/x.csv", description)


@pytest.mark.slow
def test_urls():
    pytest.importorskip("fsspec")
    with changing(write_run("b.h5")) as file:
        file["cube"][1, 2, 3] = 0
    adfmeta.describe(write_run("a.h5"), output="a.ttl")
    handler = partial(SimpleHTTPRequestHandler, directory=Path.cwd())
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            url = f"http://127.0.0.1:{server.server_port}"
            report = adfmeta.diff(f"{url}/a.h5?key=secret", f"{url}/b.h5?key=secret")
            assert report.findings[0].examples == ({"index": [1, 2, 3], "old": 33, "new": 0},)
            assert "secret" not in str(report.to_dict())
            assert adfmeta.diff(f"{url}/a.ttl", "a.h5") and adfmeta.diff(f"{url}/a.h5", "a.ttl")
            assert found(adfmeta.diff("a.ttl", f"{url}/b.h5")) == [("block", "/cube")]
        finally:
            server.shutdown()


@pytest.mark.slow
def test_a_folder_and_a_checksum_list_on_either_side():
    write("data", a="1", b="2")
    write(".", SUMS="".join(f"{hashlib.sha256(b'1').hexdigest()}  {name}\n" for name in "ab"))
    for sides in ("SUMS", "data"), ("data", "SUMS"):
        assert list(kinds(adfmeta.diff(*sides)).values()) == [["value"]]
