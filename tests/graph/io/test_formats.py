"""RDF in and out, and `convert`."""

import codecs
import gzip
import io
import json
import subprocess
import sys

import pyoxigraph as ox
import pytest
import rdflib
from graph.samples import EXTENSIONS
from hypothesis import given, settings
from hypothesis import strategies as st
from rdflib.compare import isomorphic
from support import corpus, run

from adfmeta import AdfmetaError, convert
from adfmeta._graph.io.document import Document
from adfmeta._graph.io.formats import RDF_XML
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.io.rdflib_bridge import to_rdflib
from adfmeta._graph.io.save import write_quads
from adfmeta._graph.io.writers import serialize
from adfmeta._graph.vocabulary import RDF, XSD

S, P, G = (ox.NamedNode(f"http://example.org/{name}") for name in "spg")
TYPED = [("007", "integer"), ("1.23456789012e0", "double"), ("a!!b=", "base64Binary")]
QUADS = {
    *(ox.Quad(S, P, ox.Literal(text, datatype=ox.NamedNode(XSD + name))) for text, name in TYPED),
    *(ox.Quad(S, P, ox.Literal(text)) for text in ('ä "\\\r\n<&\U0001f600', " ", "")),
    ox.Quad(S, P, ox.Literal("grün", language="de")),
}
TEXT_FORMATS = ["ttl", "nt", "nq", "trig", "jsonld", "rdf"]
XML = f'<r:RDF xmlns:r="{RDF}" xmlns:e="http://example.org/">\n%s</r:RDF>'
ABOUT = '<r:Description r:about="http://example.org/s">\n%s</r:Description>'
DEEP = 100_000


def load(tmp_path, name, content):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return list(read_quads(tmp_path / name))


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_lexical_forms_survive_under_any_name(tmp_path, extension):
    path = tmp_path / f"graph.{extension.upper()}"
    write_quads(QUADS, path)
    assert set(read_quads(path)) == QUADS
    assert set(read_quads(path.rename(tmp_path / "graph"))) == QUADS


@pytest.mark.parametrize("extension", ["nt", "ttl", "jsonld", "rdf"])
def test_rdflib_reads_what_we_write(tmp_path, extension):
    text = f'_:1 {P} "a\\r\\nb" . {S} {P} _:1 .'
    write_quads(ox.parse(text, ox.RdfFormat.TURTLE), tmp_path / f"graph.{extension}")
    theirs = rdflib.Graph().parse(tmp_path / f"graph.{extension}")
    assert isomorphic(theirs, rdflib.Graph().parse(data=text))


@pytest.mark.parametrize("extension", TEXT_FORMATS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_files_as_windows_saves_them(tmp_path, extension, encoding):
    write_quads(QUADS, path := tmp_path / f"graph.{extension}")
    saved = path.read_text("utf-8").replace("\n", "\r\n").encode(encoding)
    assert set(load(tmp_path, path.name, saved)) == QUADS


def test_xml_in_its_declared_encoding_and_with_entities(tmp_path):
    head = '<?xml version="1.0" encoding="ISO-8859-1"?><!DOCTYPE r:RDF [<!ENTITY u "ü">]>'
    (quad,) = load(tmp_path, "a.rdf", (head + XML % ABOUT % "<e:p>ä&u;</e:p>").encode("latin-1"))
    assert quad.object.value == "äü"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.ttl", f"{S} {P} 1 .\n\n{S} oops", "line 3: not valid Turtle"),
        ("a.nt", f'{S} {P} "" .\n{S} {P} "ä" .'.encode("latin-1"), "line 2.*encoding UTF-8"),
        ("a.jsonld", '{\n"a":\n}', "line 3: not valid JSON-LD"),
        ("a.jsonld", '{"@context": "https://example.invalid/context"}', "fetches nothing"),
        ("a.rdf", XML % ABOUT % '<e:p r:resource="a b"/>\n\n', "line 3: not valid RDF/XML"),
        ("a.rdf", (XML % ABOUT % "<e:p>1</e:p>")[:-8], "line 3: not valid RDF/XML"),
        ("a.json", '{"sample": "A1", "vial": 7}', "holds no triple"),
        ("a.json", '[{"@id": "urn:x:s", "vial": 7}]', "holds no triple"),
        ("a.json", "[1, 2]", "holds no triple"),
        ("a.owl", "@prefix : <urn:x:> .\n:a :b", "line 2: not valid Turtle"),
        ("a.owl", "Prefix(:=<urn:x:>)\nOntology()", "functional or Manchester"),
        ("a.owl", '<Ontology xmlns="urn:owl#" ontologyIRI="urn:x:"/>', "is OWL/XML"),
        ("a.ttl", b"\x89PNG\r\n\x1a\n\0\0", "binary"),
        ("a.ttl", codecs.BOM_UTF16_LE + b"<\0a", "utf-16"),
        ("a.ttl.gz", gzip.compress(b"# a comment\n" * 9, mtime=0)[:-6], "broken gzip"),
        ("a.ttl", "<a:a> <a:b> " + "<<( <a:a> <a:b> " * DEEP, "nests deeper"),
        ("a.jsonld", '{"a:b":' * DEEP + "1" + "}" * DEEP, "nests deeper"),
        ("a.rdf", XML % ("<r:Description><e:p>" * DEEP), "nests deeper"),
        ("a.json", json.dumps({"@context": {f"t{i}": f"t{i + 1}" for i in range(999)}}), "through"),
        ("a.rdf", '<!DOCTYPE r [<!ENTITY e SYSTEM "other.xml">]>' + XML % "", "entity"),
        ("a.rdf", '<!DOCTYPE r [<!-- <!ENTITY e "x"> -->]>' + XML % "", "entity"),
        (
            "a.rdf",
            '<!DOCTYPE r [<!ENTITY e0 "x">'
            + "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(12))
            + "]>",
            "entity",
        ),
    ],
    ids=lambda value: "" if len(value) > 40 else None,
)
def test_bad_input_is_explained(tmp_path, name, content, message):
    with pytest.raises(AdfmetaError, match=message):
        load(tmp_path, name, content)


@pytest.mark.parametrize("text", ["[]", "{}", '{"@context": {"a": "urn:x:a"}, "@graph": []}'])
def test_an_empty_json_ld_graph_is_read(tmp_path, text):
    assert load(tmp_path, "a.jsonld", text) == []


@pytest.mark.parametrize("name", ["a.owl", "a.rdf", "a.json"])
@pytest.mark.parametrize("start", ["", "# ours\n", "@prefix : <urn:x:> .", "PREFIX : <urn:x:>\n"])
def test_turtle_under_another_ending(tmp_path, name, start):
    assert load(tmp_path, name, f"{start}{S} {P} {G} .") == [ox.Quad(S, P, G)]


LANGUAGES = st.sampled_from(["", ' xml:lang=""', " xml:lang = ''", ' xml:lang="de"'])
PIECES = ["ä", " ", "\r\n", "&amp;", "<!-- <a> -->", "<?a b?>", "<![CDATA[ <&]]>", 'xml:lang=""']


@settings(max_examples=60)
@given(LANGUAGES, st.lists(st.tuples(LANGUAGES, st.lists(st.sampled_from(PIECES))), max_size=3))
def test_xml_literals_are_read_as_rdflib_reads_them(outer, literals):
    body = "<!-- -->".join(f"<e:p{inner}>{''.join(text)}</e:p>" for inner, text in literals)
    text = XML % f"""<r:Description r:about="urn:x:s" e:q=' xml:lang="">'{outer}>{body}"""
    text = text.replace("</r:RDF>", "</r:Description></r:RDF>")
    ours = to_rdflib(read_quads(Document("a.rdf", content=text.encode())))
    assert set(ours) == set(rdflib.Graph().parse(data=text, format="xml"))


NAMES = st.builds(
    lambda start, end: ox.NamedNode(start + end),
    st.sampled_from(["http://example.org/", "urn:x:", RDF, XSD]),
    st.text("a1-./:µ·中😀", max_size=3) | st.sampled_from(["li", "about", "Description", "%20"]),
)


@settings(max_examples=150)
@given(st.lists(NAMES, max_size=3), NAMES)
def test_xml_is_well_formed_or_refused(classes, predicate):
    typed = [ox.Quad(s, ox.NamedNode(RDF + "type"), name) for s in (S, G) for name in classes]
    for quads in typed, [ox.Quad(S, predicate, G)]:
        try:
            serialize(quads, stream := io.BytesIO(), RDF_XML)
        except AdfmetaError:
            assert quads is not typed  # any class can be written
        else:
            theirs = rdflib.Graph().parse(data=stream.getvalue(), format="xml")
            assert set(theirs) == set(to_rdflib(quads))


def test_many_classes_that_end_in_no_xml_name(tmp_path):
    names = [ox.NamedNode(f"http://example.org/{n}") for n in range(1000)]
    quads = {ox.Quad(name, ox.NamedNode(RDF + "type"), name) for name in names}
    write_quads(quads, tmp_path / "a.rdf")
    assert set(read_quads(tmp_path / "a.rdf")) == quads


@pytest.mark.slow
def test_a_gzip_bomb_is_refused(tmp_path):
    with pytest.raises(AdfmetaError, match="gunzip"):
        load(tmp_path, "a.nt.gz", gzip.compress(b"\n" * (1 << 24)) * 20)


@pytest.mark.parametrize("extension", ["nt", "jsonld", "rdf", "hdt"])
@pytest.mark.slow
def test_a_literal_beyond_the_parsers_buffer(tmp_path, extension):
    quads = {ox.Quad(S, P, ox.Literal('ä\n"' + "x" * (17 << 20), language="en")), *QUADS}
    write_quads(quads, tmp_path / f"long.{extension}")
    same = set(read_quads(tmp_path / f"long.{extension}")) == quads
    assert same


def test_lines_are_counted_through_a_long_literal(tmp_path):
    with pytest.raises(AdfmetaError, match="line 500002"):
        load(tmp_path, "a.ttl", f'{S} {P} """' + "it's #\n" * 500_000 + '""" .\noops')


@pytest.mark.parametrize("extension", ["nt", "hdt"])
def test_two_sources_share_no_blank_node(tmp_path, extension):
    node = ox.BlankNode("b")
    write_quads([ox.Quad(node, P, node)], path := tmp_path / f"a.{extension}")
    (first,), (second,) = read_quads(path), read_quads(path)
    assert first.subject == first.object != second.subject


def test_named_graphs_are_merged_only_when_asked(tmp_path):
    quads = [ox.Quad(S, P, S), ox.Quad(S, P, P, G)]
    for extension in "nq", "trig", "jsonld":
        write_quads(quads, tmp_path / "kept", format=extension)
        assert set(read_quads(tmp_path / "kept")) == set(quads)
    for extension in "ttl", "nt", "rdf", "hdt":
        with pytest.raises(AdfmetaError, match="--merge"):
            write_quads(quads, path := tmp_path / f"a.{extension}")
        assert not path.exists()
        write_quads(quads, path, merge=True)
        assert set(read_quads(path)) == {ox.Quad(S, P, S), ox.Quad(S, P, P)}


@pytest.mark.parametrize(
    "quad", [ox.Quad(S, P, ox.Literal("\1")), ox.Quad(S, ox.NamedNode("http://example.org/1"), S)]
)
def test_what_xml_cannot_hold_is_refused(tmp_path, quad):
    with pytest.raises(AdfmetaError, match="RDF/XML cannot hold"):
        write_quads([quad], tmp_path / "a.rdf")


def test_rdflib_graphs_keep_forms_and_graph_names():
    assert set(read_quads(to_rdflib(QUADS))) == QUADS
    dataset = rdflib.Dataset().parse(data=f"{S} {P} {S} . {G} {{ {S} {P} {P} }}", format="trig")
    assert set(read_quads(dataset)) == {ox.Quad(S, P, S), ox.Quad(S, P, P, G)}


@pytest.mark.parametrize("path", corpus("hdt/snikmeta.hdt", "hdt/terms.hdt", "hdt/test-2014.hdt"))
def test_hdt_of_other_writers(path):
    expected = ox.parse(path=path.with_suffix(".nt"), lenient=True)

    def spelled(quads):
        return sorted(str([t for t in q.triple if not isinstance(t, ox.BlankNode)]) for q in quads)

    assert spelled(set(read_quads(path))) == spelled(set(expected))


@pytest.mark.slow
def test_convert_through_pipes(tmp_path):
    write_quads(QUADS, tmp_path / "a.rdf.gz")
    packed = (tmp_path / "a.rdf.gz").read_bytes()
    done = run("convert", "-", "-", "--format", "N-Triples", input=packed, text=False)
    assert set(ox.parse(done.stdout, ox.RdfFormat.N_TRIPLES)) == QUADS


@pytest.mark.slow
def test_convert_refuses_its_input_and_unknown_endings(tmp_path):
    write_quads(QUADS, source := tmp_path / "a.ttl")
    for output, cause in (source, "also an input"), (tmp_path / "a.csv", ".jsonld"):
        done = run("convert", source, output)
        assert done.returncode == 2 and cause in done.stderr


@pytest.mark.slow
def test_convert_to_and_from_hdt_loads_no_rdflib(tmp_path):
    write_quads(QUADS, tmp_path / "a.nt.gz")
    program = (
        "import sys; from adfmeta._verbs.convert import convert;"
        "convert('a.nt.gz', 'a.hdt'); convert('a.hdt', 'b.nt');"
        "assert not {'rdflib', 'h5py', 'adfmeta._graph.io.load'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=tmp_path)
    assert set(read_quads(tmp_path / "b.nt")) == QUADS


def test_convert_to_hdt_gives_the_line_of_an_error(tmp_path):
    (tmp_path / "a.nt").write_text(f"{S} {P} {S} .\n{S} {P} oops .\n")
    with pytest.raises(AdfmetaError, match="line 2"):
        convert(tmp_path / "a.nt", tmp_path / "a.hdt")
    assert not (tmp_path / "a.hdt").exists()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_json_ld_is_compact_and_keeps_iris_that_look_prefixed(tmp_path):
    used, odd = ox.NamedNode("http://www.w3.org/ns/prov#used"), ox.NamedNode("prov:used")
    slashes = ox.NamedNode("http://purl.org/dc/terms///x")
    quads = {ox.Quad(S, used, slashes), ox.Quad(odd, odd, odd), ox.Quad(S, P, odd, odd)}
    write_quads(sorted(quads, key=str), path := tmp_path / "a.jsonld")
    assert set(read_quads(path)) == quads
    assert (
        len(list(rdflib.Dataset().parse(path).quads((None, rdflib.URIRef("prov:used"), None)))) == 1
    )
    document = json.loads(path.read_text())
    assert document["@context"]["prov"] == "http://www.w3.org/ns/prov#"
    assert {"@id": S.value, "prov:used": {"@id": slashes.value}} in document["@graph"]
