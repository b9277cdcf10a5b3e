"""Shapes, axioms and queries as people write them are applied, or the answer says why not."""

import h5py
import numpy as np
import pytest

from adfmeta import AdfmetaError, Status, describe, query, validate

PREFIXES = """@prefix : <urn:x:> . @prefix attr: <urn:adfmeta:attr:> .
@prefix sh: <http://www.w3.org/ns/shacl#> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> . @prefix ex: <https://example.org/> ."""
TARGET = "[] sh:targetSubjectsOf attr:gain ; "
PASSING = TARGET + "sh:property [ sh:path attr:gain ; sh:minCount 1 ] . "
SELECT = 'sh:select "SELECT ?this { ?this <urn:adfmeta:attr:gain> [] }"'
NEVER = 'sh:parameter [ sh:path ex:never ] ; sh:validator [ sh:ask "ASK { FILTER(false) }" ]'


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mistakes")
    with h5py.File(folder / "a.h5", "w") as file:
        file.attrs.update(gain=np.float32(1.1), offset=-2.0, count=3)
        file["t"] = 20.5
    describe(folder / "a.h5", output=folder / "a.ttl", metadata=True, jobs=1)
    return folder / "a.ttl"


@pytest.fixture
def check(graph, tmp_path):
    def check(shapes):
        (tmp_path / "shapes.ttl").write_text(PREFIXES + shapes)
        return validate(graph, shapes=tmp_path / "shapes.ttl").files[0]

    return check


@pytest.mark.slow
@pytest.mark.parametrize("constraint", ["sh:class :X", "sh:path attr:unit ; sh:minCount 1"])
def test_a_shape_with_a_sparql_target_needs_no_type(check, constraint):
    answer = check(f"[] sh:target [ a sh:SPARQLTarget ; {SELECT} ] ; {constraint} .")
    assert (answer.status, [found.path for found in answer.findings]) == (Status.DAMAGED, ["/"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('sh:class :X ; sh:deactivated "false"', "without quotes"),
        (SELECT, "Write sh:sparql"),
        (f"ex:never true . :C {NEVER}", "a sh:ConstraintComponent"),
        ('sh:sparql [ sh:select "SELECT ?x { ?x ?p 3 }" ]', r"lacks \$this"),
    ],
)
def test_a_constraint_that_would_not_run_is_refused(check, text, message):
    with pytest.raises(AdfmetaError, match=message):
        check(f"{TARGET}{text} .")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("sh:node :Mispelt", "urn:x:Mispelt"),
        ("sh:property :Mispelt", "urn:x:Mispelt"),
        ("sh:or ([ sh:class :X ] :Mispelt)", "urn:x:Mispelt"),
        ("<http://datashapes.org/dash#hasValueIn> (1)", "dash:hasValueIn"),
    ],
)
def test_a_constraint_that_is_not_at_hand_is_unverifiable(check, text, named):
    answer = check(f"{TARGET}{text} .")
    assert answer.status is Status.UNVERIFIABLE and named in answer.findings[0].message


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "note"),
    [
        (":S sh:property [ sh:path attr:unit ; sh:minCount 1 ]", "no node to check: urn:x:S"),
        (":S sh:targetClass :None ; sh:property :Absent", "no node to check: urn:x:S"),
        (":A rdfs:subclassOf :B", "Did you mean rdfs:subClassOf?"),
        (":A owl:subClassOf :B", "Did you mean rdfs:subClassOf?"),
        (":A owl:equivalentClass [ owl:onProperty :p ; owl:minCardinality 1 ]", "minCardinality"),
        (TARGET + "sh:property [ sh:path attr:gain ; sh:in (1.1) ]", "Write 1.1e0"),
        (":A a owl:Class, rdfs:Class . :p a owl:ObjectProperty ; owl:onProperties ()", None),
    ],
)
def test_a_note_names_what_has_no_effect(check, text, note):
    notes = check(f"{PASSING}{text} .").notes
    assert [note in each for each in notes] == [True] if note else not notes


@pytest.mark.parametrize(
    ("pattern", "paths"),
    [
        ("attr:gain 1.1", ["/"]),
        ("attr:gain 1.1e0", ["/"]),
        ("attr:offset -2", ["/"]),
        ("attr:count 3", ["/"]),
        ("<urn:adfmeta:attr:gain> 1.10", ["/"]),
        ("adfmeta:value 20.5", ["/t"]),
        ("attr:gain 1.2", []),
    ],
)
def test_a_pattern_finds_a_float_as_people_write_it(graph, pattern, paths):
    rows = query(graph, text=f"SELECT ?path {{ [] adfmeta:path ?path ; {pattern}. }}")
    assert [row.path for row in rows] == paths


@pytest.mark.slow
def test_a_filter_that_is_always_false_counts(check):
    answer = check(f"{TARGET}ex:never true . :C a sh:ConstraintComponent ; {NEVER} .")
    assert (answer.status, [found.path for found in answer.findings]) == (Status.DAMAGED, ["/"])
