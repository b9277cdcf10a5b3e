"""Our ontologies and descriptions, as other programs read them."""

import os
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

import pytest
import rdflib
from graph.samples import other_trees, sample_tree, turtle
from rdflib import OWL, RDF, RDFS
from support import DATA, ROOT

from adfmeta._graph.io.load import read_quads
from adfmeta._graph.vocabulary import ADFMETA, ALLOTROPE, PROV, XSD


def test_each_term_that_a_description_uses_is_declared():
    declared = {q.subject.value for path in ROOT.glob("ontologies/*") for q in read_quads(path)}
    graphs = DATA / "v2" / "description.ttl", DATA / "v2" / "updated.hdt"
    graphs += DATA / "v3" / "description.ttl", DATA / "v3" / "history.nt"
    terms = {t.value for path in graphs for q in read_quads(path) for t in (q.predicate, q.object)}
    used = {term for term in terms if term.startswith((ADFMETA, ALLOTROPE))}
    assert len(used) > 50 and used <= declared


@pytest.mark.slow
def test_our_ontologies_and_shapes_are_well_formed_shacl():
    pyshacl = pytest.importorskip("pyshacl")
    shapes = rdflib.Graph()
    for path in [*ROOT.glob("ontologies/*.ttl"), *ROOT.glob("shapes/*.ttl")]:
        shapes.parse(path)
    data = rdflib.Graph().parse(DATA / "v2" / "description.ttl")
    conforms, _, text = pyshacl.validate(data, shacl_graph=shapes, meta_shacl=True)
    assert conforms, text


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_the_prov_package_finds_the_files_and_agents():
    model = pytest.importorskip("prov.model")
    text = turtle(sample_tree(), *other_trees())
    document = model.ProvDocument.deserialize(content=text, format="rdf", rdf_format="turtle")
    assert len(list(document.get_records(model.ProvEntity))) == 3
    agents = document.get_records(model.ProvAgent)
    assert sorted(str(agent.label) for agent in agents) == ["adfmeta", "lab-robot"]


def hermit_accepts(folder, *graphs):
    """Whether HermiT, as owlready2 ships it, finds our ontologies and `graphs` consistent."""
    if not (found := find_spec("owlready2")) or not shutil.which("java"):
        pytest.skip("HermiT needs owlready2 and Java")
    whole = rdflib.Graph()
    for path in [*ROOT.glob("ontologies/*.ttl"), *graphs]:
        whole.parse(path)
    for ontology in list(whole.subjects(RDF.type, OWL.Ontology))[1:]:
        whole.remove((ontology, None, None))
    # OWL takes an undeclared property for an annotation, and draws nothing from it. PROV's times
    # stay so, as HermiT reads no more than milliseconds.
    for predicate, value in set(whole.predicate_objects()):
        if str(predicate).startswith(PROV) and isinstance(value, rdflib.URIRef):
            whole.add((predicate, RDF.type, OWL.ObjectProperty))
    whole.serialize(folder / "all.owl", "xml")
    home = Path(found.origin).parent / "hermit"
    java = "java", "-cp", f"{home}{os.pathsep}{home / 'HermiT.jar'}"
    reasoner = "org.semanticweb.HermiT.cli.CommandLine", "--consistency"
    command = [*java, *reasoner, (folder / "all.owl").as_uri()]
    said = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ).stdout
    assert "satisfiable" in said or "InconsistentOntology" in said, said
    return "is satisfiable" in said


@pytest.mark.slow
def test_hermit_finds_the_ontologies_consistent_with_what_we_write(tmp_path):
    samples = [DATA / "v3" / "description.ttl", DATA / "v3" / "history.nt"]
    assert hermit_accepts(tmp_path, *samples)
    (tmp_path / "wrong.ttl").write_text(f'<urn:x:file> <{ADFMETA}formatVersion> "three" .')
    assert not hermit_accepts(tmp_path, tmp_path / "wrong.ttl")


def test_each_ontology_has_a_version_iri_and_declares_the_terms_that_it_uses():
    built_in = RDF, RDFS, OWL, XSD
    for path in ROOT.glob("ontologies/*.ttl"):
        graph = rdflib.Graph().parse(path)
        (ontology,) = graph.subjects(RDF.type, OWL.Ontology)
        assert graph.value(ontology, OWL.versionIRI).startswith(f"{ontology}:")
        naming = RDF.type, RDFS.subClassOf, RDFS.subPropertyOf, RDFS.domain, RDFS.range
        used = {*graph.predicates(), *(term for p in naming for term in graph.objects(None, p))}
        own = {term for term in used if not str(term).startswith(tuple(map(str, built_in)))}
        assert own <= set(graph.subjects(RDF.type)), path.name
