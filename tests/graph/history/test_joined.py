"""A description and its history as one PROV-O graph, and the values that a history keeps."""

import hashlib
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
import rdflib

from adfmeta import AdfmetaError, Status, describe, edit, query, seal, validate, verify
from adfmeta._graph.history.validation import log_validation
from adfmeta._graph.run import Run

pytestmark = pytest.mark.slow

STAFF = "https://example.org/staff/17"
PROV = rdflib.PROV


@pytest.fixture(autouse=True)
def sample(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    with h5py.File("data/run.h5", "w") as file:
        file["x"], file["gain"] = np.arange(5), 1.5
        file.create_group("sample").attrs.update(vial=7, wells=[1, 2, 3], note="first")


def set_vial(number):
    with h5py.File("data/run.h5", "r+") as file:
        file["sample"].attrs["vial"] = number


def graph_of(*paths):
    graph = rdflib.Graph()
    for path in paths:
        graph.parse(path)
    return graph


def revised(**options):
    """Describes, changes, accepts and checks twice. Gives the first version's IRI."""
    describe("data", output="d.ttl", log="log.ttl", agent="robot", **options)
    (first,) = graph_of("d.ttl").subjects(rdflib.RDF.type, PROV.Entity)
    set_vial(8)
    describe("data", output="d.ttl", accept=["data/run.h5"], log="log.ttl", agent=STAFF, **options)
    assert verify("data", against="d.ttl", log="log.ttl", agent="robot")
    assert verify("data/run.h5", against="d.ttl", log="log.ttl", agent=STAFF, deep=True)
    return first


@pytest.mark.parametrize("base", [None, "https://example.org/file-store/"])
def test_prov_terms_alone_lead_from_a_digest_to_all_else(base):
    first = revised(base=base)
    graph = graph_of("d.ttl", "log.ttl")
    (digest,) = graph.query("""SELECT ?digest {
        [] <urn:adfmeta:vocab:path> "/x" ;
           <http://purl.allotrope.org/ontologies/audit#hasDigest> ?digest }""")
    rows = graph.query(
        """SELECT ?agent ?before ?check ?logged {
            ?digest prov:wasDerivedFrom ?version .
            ?version prov:wasGeneratedBy ?run ; prov:wasRevisionOf ?before .
            ?run prov:wasAssociatedWith ?agent FILTER NOT EXISTS { ?agent a prov:SoftwareAgent }
            ?logged prov:wasInformedBy ?run ; prov:wasAssociatedWith ?agent ;
                prov:generated ?version .
            ?check prov:used ?version .
            ?earlier prov:generated ?before }""",
        initNs={"prov": PROV},
        initBindings={"digest": digest[0]},
    )
    assert {(str(row.agent), row.before) for row in rows} == {(STAFF, first)}
    assert sorted(row.check.split(":")[-2] for row in rows) == ["3", "4"]
    assert validate("d.ttl", "log.ttl") and verify("log.ttl")


@pytest.mark.filterwarnings("ignore")
def test_the_prov_package_reads_one_graph():
    model = pytest.importorskip("prov.model")
    first = revised()
    text = graph_of("d.ttl", "log.ttl").serialize(format="turtle")
    document = model.ProvDocument.deserialize(content=text, format="rdf", rdf_format="turtle")

    def pairs(kind):
        return {tuple(end.uri for end in each.args[:2]) for each in document.get_records(kind)}

    (version,) = {old for new, old in pairs(model.ProvDerivation) if new.endswith("-digest")}
    (run,) = {run for entity, run in pairs(model.ProvGeneration) if entity == version}
    assert (run, STAFF) in pairs(model.ProvAssociation)
    assert (version, str(first)) in pairs(model.ProvDerivation)
    assert len({check for check, used in pairs(model.ProvUsage) if used == version}) == 2


def test_a_named_agent_has_one_iri():
    describe("data", output="d.ttl", log="log.ttl", agent="robot", base="urn:lab:")
    agents = [set(graph_of(f).objects(None, PROV.wasAssociatedWith)) for f in ("d.ttl", "log.ttl")]
    assert len(agents[0] & agents[1]) == 1
    assert [row.agent for row in query("d.ttl", "log.ttl", named="file-history")] == ["robot"]


def test_a_store_may_say_more_of_an_agent_but_not_swap_it(tmp_path):
    describe("data", output="d.ttl", agent=STAFF)
    text = (tmp_path / "d.ttl").read_text()
    (tmp_path / "more.ttl").write_text(f'{text}<{STAFF}> rdfs:label "staff member 17" .')
    assert verify("data", against="more.ttl")
    (tmp_path / "other.ttl").write_text(text.replace("staff/17", "staff/18"))
    assert verify("data", against="other.ttl").status is Status.DAMAGED


def test_a_revision_outlasts_a_new_description_of_the_same_version():
    first = revised()
    describe("data", output="d.ttl")
    assert list(graph_of("d.ttl").objects(None, PROV.wasRevisionOf)) == [first]


def test_a_version_that_was_refused_was_not_generated():
    describe("data", output="d.ttl", log="log.ttl")
    set_vial(8)
    Path("data/notes.txt").write_text("so that something is described")
    with suppress(AdfmetaError):
        describe("data", output="again.ttl", log="log.ttl")
    graph = graph_of("d.ttl", "again.ttl", "log.ttl")
    generated = set(graph.objects(None, PROV.generated))
    assert len(generated) == 2 and all(
        (each, PROV.wasGeneratedBy, None) in graph for each in generated
    )


def values():
    rows = query("log.ttl", named="logged-changes")
    return [(r.how, r.object, r.attribute, r.old, r.new) for r in rows if r.old or r.new]


def test_a_finding_and_an_accept_give_both_values():
    describe("data", output="d.ttl", metadata=True, log="log.ttl")
    set_vial(8)
    assert not verify("data", against="d.ttl", log="log.ttl")
    found = (
        "SELECT ?n ?a ?b { [] adfmeta:attributeName ?n; adfmeta:oldValue ?a; adfmeta:newValue ?b }"
    )
    assert list(map(tuple, query("log.ttl", text=found))) == [("vial", "7", "8")]
    describe("data", output="d.ttl", metadata=True, accept=["data/run.h5"], log="log.ttl")
    assert values() == [("describe", "/sample", "vial", "7", "8")]


@pytest.mark.parametrize("metadata", [True, False])
def test_an_edit_shows_as_one_with_values_only_on_request(metadata):
    seal("data/run.h5", log="log.ttl")
    with edit("data/run.h5", log="log.ttl", metadata=metadata) as root:
        attributes = root["sample"].attrs
        attributes.update(vial=8, wells=[1, 5, 6], operator="night shift")
        del attributes["note"]
        root["gain"][()] = 2.5
        root["x"][0] = 9
    expected = [
        ("edit", "/gain", None, "1.5", "2.5"),
        ("edit", "/sample", "note", "first", None),
        ("edit", "/sample", "operator", None, "night shift"),
        ("edit", "/sample", "vial", "7", "8"),
        ("edit", "/sample", "wells", "[1] 2, [2] 3", "[1] 5, [2] 6"),
    ]
    assert values() == (expected if metadata else [])
    assert [row.action for row in query("log.ttl", named="file-history")] == ["seal", "edit"]
    assert verify("data/run.h5", against="log.ttl") and not list(query("log.ttl", named="gaps"))


def test_a_validation_is_logged_and_is_no_check_of_the_file():
    describe("data", output="d.ttl", log="log.ttl")
    run = Run("validate", datetime.now(UTC))
    log_validation("log.ttl", run, ["data/run.h5"], {"lab.ttl": b"shapes"}, Status.DAMAGED)
    (row,) = query(
        "log.ttl",
        text="""SELECT ?outcome ?path ?digest {
           [] adfmeta:action "validate"; adfmeta:outcome ?outcome;
           adfmeta:validated/adfmeta:filePath ?path; prov:used/adfmeta:shapesDigest ?digest }""",
    )
    assert tuple(row) == ("damaged", "data/run.h5", hashlib.sha256(b"shapes").hexdigest())
    assert verify("data", against="log.ttl", log="log.ttl") and validate("log.ttl")
