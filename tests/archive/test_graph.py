"""A catalogue as a graph and a record, and records that become a catalogue."""

import shutil
from pathlib import Path

import pyoxigraph as ox
import pytest
from archive_support import flip, open_files
from support import DATA, posix_only

import adfmeta
from adfmeta import Archive, Status
from adfmeta._records.catalogue import rdf

pytestmark = pytest.mark.slow


def triples(path):
    """Without the list of files, which each description has of its own."""
    found = {str(quad.triple) for quad in ox.parse(path=path)}
    return {text for text in found if "description-" not in text.split()[0]}


@pytest.fixture
def used(archive, data, mirror):
    """It has a change, a move, a removal and open damage."""
    archive.audit(all=True)
    flip(data / "a/run.h5", -1)
    (data / "b/b0.csv").rename(data / "b/moved.csv")
    (data / "b/b1.csv").unlink()
    assert archive.accept(data / "b", data / "a/run.h5", reason="tidy")
    shutil.rmtree(mirror)
    shutil.copytree(data, mirror)
    flip(mirror / "a/a0.csv")
    archive.audit(all=True, reason="nightly")
    return archive


def test_it_is_a_record(used, data, mirror):
    assert adfmeta.verify(data, against=used)
    assert adfmeta.verify(data / "a/run.h5", against=used, deep=True)
    assert [f.status for f in adfmeta.verify(mirror, against=used).files if f.findings] == [
        "damaged"
    ]
    assert adfmeta.diff(used, data)
    assert not adfmeta.diff(used, mirror)


def test_it_is_a_valid_graph_for_the_named_queries(used):
    assert adfmeta.validate(used)
    assert len(adfmeta.query(used, named="gaps")) == 0
    assert [str(row.path) for row in adfmeta.query(used, named="failed-checks")] == [
        "copy://mirror/a/a0.csv"
    ]
    paths = [
        str(row.path)
        for row in adfmeta.query(used, named="file-history", bind={"file": "b/moved.csv"})
    ]
    assert (paths[0], paths.count("b/b0.csv")) == ("b/b0.csv", 3)
    who = "SELECT DISTINCT ?u ?h { ?e adfmeta:osUser ?u ; adfmeta:host ?h }"
    assert len(adfmeta.query(used, text=who)) == 1


@pytest.mark.parametrize("extension", ["nt", "ttl", "hdt"])
def test_rdf_and_back_loses_nothing(used, data, extension):
    adfmeta.convert(used, f"kept.{extension}")
    assert adfmeta.verify(data, against=f"kept.{extension}")
    again = Archive("again.db")
    again.init(data, description=f"kept.{extension}")
    assert adfmeta.verify(again)
    assert adfmeta.validate(again)
    was, now = used.status(), again.status()
    assert (now.copies, now.files) == (was.copies, was.files)
    assert now.policy | {"head": ""} == was.policy | {"head": ""}
    for name, archive in ("one.nt", used), ("two.nt", again):
        adfmeta.convert(archive, name)
    assert {
        text for text in triples("one.nt") - triples("two.nt") if "Catalogue" not in text
    } == set()


@posix_only
def test_rdf_and_back_keeps_what_is_checked_and_what_is_not(archive, data, mirror):
    archive.audit()
    (data / "link").symlink_to("a/a0.csv")
    archive.add()
    archive.copy("mirror", shutil.copytree(mirror, "other disk"))
    adfmeta.convert(archive, "kept.nt")
    (again := Archive("again.db")).init(data, description="kept.nt")
    counts = [(copy.files["intact"], copy.files["unchecked"]) for copy in again.status().copies]
    assert counts == [(8, 0), (0, 8)]


def test_a_large_description_has_several_lists_and_any_cut_shows(archive, data, monkeypatch):
    monkeypatch.setattr(rdf, "_LISTED", 2)
    adfmeta.convert(archive, "all.nt")
    assert adfmeta.verify(data, against="all.nt")
    lines = Path("all.nt").read_text().splitlines(keepends=True)
    ends = [at + 1 for at, line in enumerate(lines) if "hasPart" in line][:-1]
    for end in ends:
        Path("cut.nt").write_text("".join(lines[:end]))
        assert not adfmeta.verify(data / "a", against="cut.nt")


def test_flat_files_are_taken_over_whole_with_their_open_damage(data):
    adfmeta.describe(data, output="data.ttl", log="log.nt", exclude="*.tmp", agent="Ada")
    with open("data.ttl", "a") as description:
        description.write('<urn:x:note> <urn:x:says> "kept" .\n')
    flip(data / "a/a1.csv")
    adfmeta.verify(data, against="data.ttl", log="log.nt")
    data.rename(away := data.with_name("away"))
    data.mkdir()  # so nothing can be read
    archive = Archive("archive.db")
    assert archive.init(data, description="data.ttl", history="log.nt").counts == {"added": 7}
    report = archive.status()
    assert open_files(report) == {("main", "a/a1.csv"): "damaged"}
    assert (report.copies[0].files["intact"], report.policy["excludes"]) == (6, ("*.tmp",))
    archive.set(root=away)
    assert archive.audit().counts == {"damaged": 1}
    adfmeta.convert(archive, "all.nt")
    assert triples("data.ttl") | triples("log.nt") <= triples("all.nt")
    assert adfmeta.validate(archive)
    assert len(adfmeta.query(archive, named="file-history", bind={"file": "data/a/a1.csv"})) == 3


def test_records_that_do_not_verify_are_not_taken_over(data):
    adfmeta.describe(data, output="data.nt", log="log.nt", agent="Ada")
    Path("edited.nt").write_text(Path("log.nt").read_text().replace('"Ada"', '"Eve"'))
    lines = Path("data.nt").read_text().splitlines(keepends=True)
    Path("cut.nt").write_text("".join(lines[: len(lines) // 2]))
    for records in {"description": "cut.nt"}, {"description": "data.nt", "history": "edited.nt"}:
        with pytest.raises(adfmeta.UnverifiableError):
            Archive("archive.db").init(data, **records)
    assert not list(Path().glob("*archive.db*"))


def test_a_description_that_was_made_again_launders_nothing(data):
    adfmeta.describe(data, output="data.nt", log="log.nt")
    flip(data / "a/a1.csv")
    adfmeta.describe(data, output="again.nt")
    with pytest.raises(adfmeta.DamagedError, match="nobody accepted"):
        Archive("archive.db").init(data, description="again.nt", history="log.nt")


def test_the_query_for_overdue_files_knows_the_audits(archive):
    archive.audit(all=True)

    def overdue(since):
        return len(adfmeta.query(archive, named="not-verified-since", bind={"since": since}))

    assert (overdue("2020-01-01"), overdue("2999-01-01")) == (0, 7)


@pytest.mark.parametrize("version", ["v1", "v2"])
@pytest.mark.parametrize("description", ["description.ttl", "description.hdt"])
def test_released_records_are_taken_over(version, description):
    stored, archive = DATA / version, Archive("archive.db")
    archive.init(stored / "archive", description=stored / description)
    assert archive.status().status is Status.UNVERIFIABLE  # nothing was checked yet
    assert archive.audit()
    assert archive.status()
    assert adfmeta.verify(stored / "archive", against=archive)
