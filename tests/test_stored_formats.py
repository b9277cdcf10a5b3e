"""What each format version stored opens whole and verifies. These files are never regenerated.

The history, the HDT file and the journal beside them are tested with their formats.
"""

import shutil
import zlib

import pytest
from samples import changing, found
from support import DATA

import adfmeta
from adfmeta._graph.description.contents import open_contents

V1, V2 = DATA / "v1", DATA / "v2"
ROOT_DIGEST = "f9f2ccdc344041e732a2a34d702f6f56916c2eadf12c813d6d6b27f25622b02c"


@pytest.fixture
def sealed(tmp_path):
    return shutil.copyfile(V1 / "sealed.h5", tmp_path / "sealed.h5")


def test_the_seal_of_every_kind_of_object(sealed):
    assert adfmeta.hash(sealed) == adfmeta.verify(sealed).files[0].recorded_digest == ROOT_DIGEST
    assert adfmeta.verify(sealed)
    with changing(sealed) as file:
        file["data"].attrs["number"] = 2
    assert found(adfmeta.verify(sealed)) == [("attribute", "/data")]
    assert adfmeta.seal(sealed, changed="/data") and adfmeta.verify(sealed)


@pytest.mark.parametrize("name", ["description.ttl", "description.hdt"])
def test_the_description(name):
    assert adfmeta.validate(V1 / name)
    report = adfmeta.verify(V1 / "archive", against=V1 / name)
    assert report and len(report.files) == 5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["description.ttl", "description.hdt"])
def test_the_description_of_version_2(tmp_path, name):
    folder = shutil.copytree(V2 / "archive", tmp_path / "archive")
    (folder / "scratch.tmp").write_text("excluded")
    assert adfmeta.validate(V2 / name)
    for deep in False, True:
        report = adfmeta.verify(folder, against=V2 / name, deep=deep)
        assert report and [file.bytes for file in report.files] == ["same", "same"]
    with open(folder / "run.h5", "r+b") as file:
        file.write(b"U")
    assert found(adfmeta.verify(folder / "run.h5", against=V2 / name)) == [("user-block", "/")]

    pattern = '[] attr:units "mAU" ; attr:gain 0.1e0 ; attr:ok true ; adfmeta:path ?path'
    rows = adfmeta.query(V2 / name, text=f"SELECT ?path {{ {pattern} }}")
    assert [str(row.path) for row in rows] == ["/data/x"]


@pytest.mark.slow
def test_an_updated_description_of_version_1():
    """It also records a symbolic link and a damaged file, which the folder does not have."""
    assert adfmeta.validate(V2 / "updated.hdt")
    report = adfmeta.verify(V1 / "archive", against=V2 / "updated.hdt")
    assert sorted(file.status for file in report.files) == ["damaged"] * 2 + ["intact"] * 5
    assert found(report) == [("missing", "/")] * 2


@pytest.fixture
def version_3(tmp_path):
    """The samples, with the one described file that is too large to keep."""
    folder = shutil.copytree(DATA / "v3", tmp_path / "v3")
    (folder / "archive" / "zeros.bin").write_bytes(bytes(8 << 20))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("name", ["description.ttl", "description.hdt"])
def test_the_description_of_version_3(version_3, name):
    assert adfmeta.validate(version_3 / name)
    for deep in False, True:
        report = adfmeta.verify(version_3 / "archive", against=version_3 / name, deep=deep)
        assert report and [file.bytes for file in report.files] == ["same"] * 3
    with open_contents(version_3 / name) as contents:
        crc = zlib.crc32(bytes(1 << 20)).to_bytes(4)
        assert contents.summary("zeros.bin").ranges == (1 << 20, crc * 8)
    linked = "SELECT ?path { [] adfmeta:leadsTo/adfmeta:path ?path }"
    assert [row.path for row in adfmeta.query(version_3 / name, text=linked)] == ["run.h5"]


@pytest.mark.slow
def test_the_history_of_version_3(version_3):
    log = version_3 / "history.nt"
    assert adfmeta.verify(log, head=(version_3 / "history.head").read_text())
    assert adfmeta.validate(log) and adfmeta.verify(version_3 / "archive", against=log)
    rows = adfmeta.query(log, version_3 / "description.ttl", named="logged-changes")
    changes = [(row.how, row.agent, row.old, row.new) for row in rows if row.attribute]
    assert changes == [
        ("describe", "https://example.org/staff/17", "7", "8"),
        ("edit", None, "1", "2"),
    ]
