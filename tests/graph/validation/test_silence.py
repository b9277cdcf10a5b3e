"""An empty answer or a clean report must not stand for what was never looked at."""

import shutil

import h5py
import numpy as np
import pytest
import rdflib

from adfmeta import AdfmetaError, convert, describe, export, hdt, query, seal, validate, verify

LONG_AGO = {"since": "2000-01-01"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with h5py.File("a.h5", "w") as file:
        file.update(x=[1, 2], y=[3, 4])
        file["x"].attrs["unit"] = np.int32(0)
    describe("a.h5", output="a.ttl", log="log.ttl")
    return tmp_path


def edit(name="a.h5"):
    with h5py.File(name, "r+") as file:
        file["y"][0] += 1


def overdue(*sources):
    return [row.path for row in query(*sources, named="not-verified-since", bind=LONG_AGO)]


def test_a_check_holds_only_for_the_content_that_it_saw():
    verify("a.h5", against="a.ttl", log="log.ttl")
    assert overdue("log.ttl") == []
    seal("a.h5", log="log.ttl")
    assert overdue("log.ttl") == []
    edit()
    seal("a.h5", changed="/y[0:1]", log="log.ttl")
    assert overdue("log.ttl") == ["a.h5"]
    verify("a.h5", log="log.ttl")
    assert overdue("log.ttl") == []
    edit()
    verify("a.h5", log="log.ttl")
    assert overdue("log.ttl") == ["a.h5"]


@pytest.mark.parametrize("log", ["checks.ttl", "data/checks.ttl"])
@pytest.mark.parametrize(("checked", "other"), [("a.h5", "copy/a.h5"), ("copy/a.h5", "a.h5")])
@pytest.mark.slow
def test_a_check_of_one_copy_is_none_of_the_other(folder, log, checked, other):
    (folder / "data/copy").mkdir(parents=True)
    for name in checked, other:
        shutil.copy("a.h5", f"data/{name}")
    describe("data", output="all.ttl")
    assert verify(f"data/{checked}", against="all.ttl", log=log)
    assert overdue("all.ttl", log) == [f"data/{other}"]


def test_changes_sees_types_and_tells_what_it_cannot_compare():
    def changes(*sources, **bind):
        result = query(*sources, named="changes", bind=bind)
        return [row[1:] for row in result], " ".join(result.notes)

    describe("a.h5", output="same.ttl")
    describe("a.h5", output="md5.ttl", algorithm="md5")
    with h5py.File("a.h5", "r+") as file:
        file["x"].attrs["unit"] = np.int16(0)  # which has the same digest
    describe("a.h5", output="b.ttl")
    assert changes("a.ttl", "same.ttl") == ([], "")
    assert changes("a.ttl", "b.ttl") == ([("/x", "changed")], "")
    assert changes("a.ttl", "md5.ttl")[0] == [(at, "unverifiable") for at in ("/", "/x", "/y")]
    assert "not compared" in changes("a.ttl")[1]
    assert "not compared" in changes("a.ttl", "b.ttl", **LONG_AGO)[1]
    assert "no description of a file b.h5" in changes("a.ttl", "b.ttl", file="b.h5")[1]
    assert query("log.ttl", named="file-history", bind={"file": "b.h5"}).notes


def test_weak_algorithms_sees_the_specifications_form(folder):
    (folder / "theirs.ttl").write_text("""
        @prefix audit: <http://purl.allotrope.org/ontologies/audit#> .
        <urn:x:f> a <http://purl.allotrope.org/ontologies/hdf5/1.8#File> ; audit:hasDigestMethod
          [ audit:hasDigestAlgorithm
            <http://id.loc.gov/vocabulary/cryptographicHashFunctions/md5> ] .
    """)
    result = query("a.ttl", "theirs.ttl", named="weak-algorithms")
    assert [row.path for row in result] == ["urn:x:f"]


@pytest.mark.parametrize(
    ("test", "expected"),
    [
        ("adfmeta:recompute(?d) != ?v", ["/y"]),
        ("?v!=adfmeta:recompute(?d)", ["/y"]),
        ("!(adfmeta:recompute(?d) = (?v))", ["/y"]),
        ("1 + 1 = 2 && IF(?v = adfmeta:recompute(?d), 1, 0) >= 1 && ?path != '/z'", ["/x"]),
    ],
)
def test_digests_can_be_compared(test, expected):
    edit()
    text = f"""SELECT ?path {{ [] a hdf:Dataset ; adfmeta:path ?path ; adf-audit:hasDigest ?d .
        ?d adf-audit:digestValue ?v FILTER ({test}) }}"""
    assert [row.path for row in query("a.ttl", text=text, data="a.h5")] == expected


@pytest.mark.slow
def test_an_edited_history_is_not_trusted(folder):
    edit()
    verify("a.h5", against="a.ttl", log="log.ttl")
    log = folder / "log.ttl"
    export(log, "a.ttl", to="store")
    assert validate(log) and validate("store") and validate(rdflib.Graph().parse(log))
    assert query(log, named="failed-checks").notes == []
    log.write_text(log.read_text().replace('"damaged"', '"intact"'))
    for source in log, rdflib.Graph().parse(log):
        assert [(v.kind, v.path) for v in validate(source).findings] == [("history", "entry 2")]
    assert "it was edited" in query(log, named="failed-checks").notes[0]
    log.write_text(log.read_text().replace('"intact"', '"fine"'))
    places = {(v.file, v.path) for v in validate(log).findings if v.kind == "shacl"}
    assert {(None, "entry 1"), ("a.h5", "entry 2")} <= places


def test_a_history_in_a_code_page_is_told_from_an_edit(folder):
    verify("a.h5", against="a.ttl", log="log.ttl", reason="Prüfung")
    log = folder / "log.ttl"
    log.write_text(log.read_text("utf-8"), "cp1252")
    [report] = verify(log).files
    assert report.status == "damaged" and "not UTF-8" in report.notes[0]


@pytest.mark.slow
def test_a_query_tells_of_data_that_it_could_not_read(folder):
    (folder / "data").mkdir()
    shutil.copy("a.h5", "data/whole.h5")
    assert query("data", named="identical-datasets").notes == []
    (folder / "data/cut.h5").write_bytes((folder / "a.h5").read_bytes()[:1500])
    [note] = query("data", named="identical-datasets").notes
    assert "cut.h5" in note and "truncated" in note


@pytest.mark.parametrize("name", ["log.ttl", "log.nt"])
def test_every_verb_reads_an_unfinished_history_and_says_so(folder, name):
    first = (folder / "log.ttl").read_bytes()
    verify("a.h5", against="a.ttl", log="log.ttl")
    (folder / name).write_bytes((folder / "log.ttl").read_bytes()[: len(first) + 300])
    assert [(v.kind, v.status) for v in validate(name).findings] == [("unchecked", "unverifiable")]
    assert "an unfinished entry" in query(name, named="failed-checks").notes[0]
    with pytest.warns(match="unfinished"):
        convert(name, "log.hdt")
    with pytest.warns(match="unfinished"):
        [graph] = export(name, to="store")
    assert graph.triples == len(hdt.Reader("log.hdt")) == first.count(b"\n")
    assert graph.graph.startswith("urn:adfmeta:graph-history-")


@pytest.mark.parametrize("name", ["urn:x:g", "urn:adfmeta:graph-1"])
def test_export_puts_no_source_over_another(folder, name):
    for number in 1, 2:
        (folder / f"{number}.nq").write_text(f'<urn:x:s> <urn:x:p> "{number}" <{name}> .\n')
    with pytest.raises(AdfmetaError, match="earlier source"):
        export("1.nq", "2.nq", to="store", replace=True)
    with pytest.raises(AdfmetaError, match="--replace"):
        export("2.nq", to="store")
    assert list(query("store", text="SELECT ?o { ?s ?p ?o }")) == [("1",)]


@pytest.mark.parametrize("text", ["@prefix a: <urn:a:> .", "<urn:a> a <urn:b> .", "# a\n" * 99])
def test_text_in_place_of_a_file_is_explained(text):
    with pytest.raises(AdfmetaError, match="looks like RDF"):
        validate("a.ttl", shapes=text)


def test_who_made_a_description_and_its_list_of_files_are_covered(folder):
    describe("a.h5", output="signed.ttl", agent="lab-robot")
    text = (folder / "signed.ttl").read_text("utf-8")
    (folder / "edited.ttl").write_text(text.replace("lab-robot", "night-job"), "utf-8")
    assert [(v.kind, v.status) for v in validate("edited.ttl").findings] == [
        ("description", "damaged")
    ]
    part = rdflib.Graph().parse("signed.ttl")
    for subject in list(part.subjects(rdflib.DCTERMS.hasPart)):
        part.remove((subject, None, None))
    assert validate(part).status == "unverifiable"
