"""The named queries that speak PREMIS and DCAT, and that follow links between files."""

from hashlib import sha256

import h5py
import pytest
import rdflib
from rdflib.namespace import DCTERMS, PROV, RDF, RDFS
from support import DATA

from adfmeta import AdfmetaError, describe, query, verify

pytestmark = pytest.mark.slow
PREMIS = rdflib.Namespace("http://www.loc.gov/premis/rdf/v3/")
DCAT = rdflib.Namespace("http://www.w3.org/ns/dcat#")
SPDX = rdflib.Namespace("http://spdx.org/rdf/terms#")
DATASET = {"title": "Runs", "description": "Made up", "base": "https://example.org/runs"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a" / "sub").mkdir(parents=True)
    (tmp_path / "a" / "sub" / "5% ö.csv").write_text("one")
    (tmp_path / "a" / "b.csv").write_text("two")
    return tmp_path / "a"


def test_dcat_gives_the_last_bytes_of_each_file(folder):
    describe("a", output="old.ttl", jobs=1)
    (folder / "b.csv").write_text("three")
    describe("a", output="new.ttl", jobs=1)
    graph = query("old.ttl", "new.ttl", named="dcat", bind=DATASET).graph
    [dataset] = graph.subjects(RDF.type, DCAT.Dataset)
    assert str(graph.value(dataset, DCTERMS.title)) == "Runs"
    sums = {
        str(graph.value(each, DCAT.accessURL)): value.value
        for each in graph.objects(dataset, DCAT.distribution)
        for value in graph.objects(each, SPDX.checksum / SPDX.checksumValue)
    }
    assert sums == {
        "https://example.org/runs/b.csv": sha256(b"three").digest(),
        "https://example.org/runs/sub/5%25%20%C3%B6.csv": sha256(b"one").digest(),
    }
    with pytest.raises(AdfmetaError, match="cannot be the base"):
        query("new.ttl", named="dcat", bind=DATASET | {"base": "my runs"})


def test_premis_ties_each_check_to_its_file_and_agent(folder):
    describe("a", output="a.ttl", log="log.ttl", jobs=1)
    (folder / "b.csv").write_text("rot")
    verify("a", against="a.ttl", log="log.ttl", agent="Ada", jobs=1)
    graph = query("a.ttl", "log.ttl", named="premis").graph
    fixity_check = rdflib.URIRef("http://id.loc.gov/vocabulary/preservation/eventType/fix")
    outcomes = {}
    for event in graph.subjects(RDF.type, fixity_check):
        [value] = graph.objects(event, PROV.used / PREMIS.fixity / RDF.value)
        outcomes[str(value)] = graph.value(event, PREMIS.outcome)[-3:]
        agents = graph.objects(event, PROV.wasAssociatedWith / RDFS.label)
        assert sorted(map(str, agents)) == ["Ada", "adfmeta"]
    assert outcomes == {sha256(b"one").hexdigest(): "suc", sha256(b"two").hexdigest(): "fai"}


@pytest.mark.parametrize(("version", "has_sums"), [("v1", False), ("v2", True)])
def test_older_records_say_what_they_can(version, has_sums):
    sources = DATA / version / "description.ttl", DATA / version / "history.nt"
    premis = query(*sources, named="premis").graph
    assert set(premis.objects(None, PROV.used)) <= set(premis.subjects(RDF.type, PREMIS.File))
    assert any(premis.objects(None, PREMIS.outcome))
    dcat = query(*sources, named="dcat", bind=DATASET).graph
    files = [p for p in (DATA / version / "archive").rglob("*") if p.is_file()]
    assert len(set(dcat.objects(None, DCAT.distribution))) >= len(files) > 0
    sums = {value.value for value in dcat.objects(None, SPDX.checksumValue)}
    assert {sha256(p.read_bytes()).digest() for p in files} <= sums if has_sums else not sums


def test_affected_by_follows_links_through_other_files(folder):
    with h5py.File(folder / "raw.h5", "w") as file:
        file["x"] = [1, 2]
    with h5py.File(folder / "sub" / "virtual.h5", "w") as file:
        layout = h5py.VirtualLayout((2,), "i8")
        layout[:] = h5py.VirtualSource("../raw.h5", "x", (2,))
        file.create_virtual_dataset("v", layout)
    with h5py.File(folder / "top.h5", "w") as file:
        file["l"] = h5py.ExternalLink("sub/virtual.h5", "/v")
    describe("a", output="a.ttl", jobs=1)
    raw, top, absent = (
        query("a.ttl", named="affected-by", bind={"file": name})
        for name in ("raw.h5", "top.h5", "absent.h5")
    )
    assert list(raw) == [("sub/virtual.h5", "/v", "raw.h5"), ("top.h5", "/l", "sub/virtual.h5")]
    assert (raw.notes, list(top), top.notes) == ([], [], []) and absent.notes
    old = query(DATA / "v1" / "description.ttl", named="affected-by", bind={"file": "x.h5"})
    assert list(old) == [("all.h5", "/links/outside", "x.h5")] and "directly" in old.notes[0]
