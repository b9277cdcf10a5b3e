"""The same promises for the embedded store, an Oxigraph server and a Virtuoso server."""

import shutil
from contextlib import closing

import h5py
import pyoxigraph as ox
import pytest
from adf_writer import write_adf
from graph.stores import servers
from rdflib import URIRef

from adfmeta import AdfmetaError, DamagedError, Status, export, query, verify
from adfmeta._graph.history.verify import verify_history
from adfmeta._graph.io.save import write_quads
from adfmeta._graph.stores.credentials import PASSWORD, USER
from adfmeta._graph.stores.embedded import FolderStore
from adfmeta._graph.stores.http import GraphStoreClient

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", params=["folder", "oxigraph", "virtuoso"])
def started(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    if request.param == "folder":
        yield folder
        return
    if request.param == "virtuoso" and not shutil.which("virtuoso-t"):
        pytest.skip("Virtuoso is not installed")
    with getattr(servers, request.param)(folder) as url:
        yield url


@pytest.fixture
def store(started, monkeypatch):
    if is_virtuoso(started):
        monkeypatch.setenv(USER, "dba")  # the account of a new database
        monkeypatch.setenv(PASSWORD, "dba")
    return started


def is_virtuoso(store):
    return str(store).endswith("crud-auth")


def read_back(store, graph, path=None):
    with closing(
        GraphStoreClient(store, 60) if isinstance(store, str) else FolderStore(store)
    ) as s:
        triples = s.get(ox.NamedNode(graph))
    if path is None:
        return triples
    write_quads(triples, path)
    return path


def turtle(path, text):
    path.write_text(
        "@prefix : <urn:x:> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> ." + text
    )
    return path


def test_versions_stay_and_still_verify(store, data, description, tmp_path):
    [first] = export(description, to=store, check=True)
    assert export(description, to=store, check=True) == [first]
    original = shutil.copy(data, tmp_path / "original.h5")
    with h5py.File(data, "r+") as file:
        file.attrs["edited"] = 1
    [second] = export(data, to=store, check=True)
    both = read_back(store, second.graph, tmp_path / "both.nt")
    assert second.graph == first.graph and verify(data, against=both).status is Status.INTACT
    assert verify(original, against=both).status is Status.DAMAGED
    assert ("/", "changed") in [row[1:] for row in query(both, named="changes")]


def test_a_history_still_verifies(store, data, description, tmp_path):
    log = tmp_path / "audit.ttl"
    for _ in range(2):
        verify(data, against=description, log=log, reason="Größe\n")
    [done] = export(log, to=store, check=True)
    copy = read_back(store, done.graph, tmp_path / "copy.nt")
    assert verify_history(copy, verify_history(log).digest).findings == []


def test_a_server_is_sent_nothing_twice_and_answers_queries(store, description, monkeypatch):
    if not isinstance(store, str):
        pytest.skip("it is no server")
    [first] = export(description, to=store)
    monkeypatch.delattr(GraphStoreClient, "add")
    assert export(description, to=store) == [first]
    endpoint = store.rpartition("/")[0] + ("/sparql" if is_virtuoso(store) else "/query")
    text = "SELECT DISTINCT ?path { [] a ?kind ; adfmeta:path ?path }"
    bind = {"kind": URIRef("urn:adfmeta:vocab:File")}
    assert list(query(endpoint, text=text, bind=bind)) == [("run.h5",)]


def test_a_chosen_graph_is_replaced_by_all_sources(store, tmp_path):
    a, b, c = (turtle(tmp_path / f"{n}.ttl", f":s :p :{n} .") for n in "abc")
    graph = "http://example.org/lab?a=1&b=%20#ü"
    export(a, to=store, graph=graph)
    assert export(b, c, to=store, graph=graph, check=True) == [(graph, 2)]
    assert {triple.object.value for triple in read_back(store, graph)} == {"urn:x:b", "urn:x:c"}


def test_one_adf_file_does_not_replace_another(store, tmp_path):
    node = ox.NamedNode("urn:x:run")
    first, second = (
        write_adf(tmp_path / name, [ox.Quad(ox.BlankNode(), node, ox.Literal(name))])
        for name in "ab"
    )
    assert export(first, first, to=store, check=True) == [("adf://dd", 1)] * 2
    with pytest.raises(AdfmetaError, match="already, with other content"):
        export(second, to=store)
    assert read_back(store, "adf://dd")[0].object.value == "a"
    export(second, to=store, replace=True)
    assert [triple.object.value for triple in read_back(store, "adf://dd")] == ["b"]


def test_check_compares_by_value(store, tmp_path):
    text = """:s :p 007, 1.50, true, 5, 2000000000, "Größe"@de-DE,
        "2026-01-01T00:00:00.120000Z"^^xsd:dateTime, [ :q (0 0 0) ], [ :q 1 ], [ :q 1 ] ."""
    assert export(turtle(tmp_path / "a.ttl", text), to=store, check=True)[0].triples == 19


@pytest.mark.filterwarnings("ignore:.*keeps xsd")
def test_check_reports_a_changed_datatype(store, tmp_path):
    source = tmp_path / "a.trig"
    turtle(source, ':typed { :s :p "5"^^xsd:int }')
    export(source, source, to=store)  # the changed datatype does not make it "other content"
    [triple] = read_back(store, "urn:x:typed")
    if triple.object.datatype.value.endswith("#int"):
        assert export(source, to=store, check=True) == [("urn:x:typed", 1)]
    else:
        with pytest.raises(DamagedError, match=r"#int>.*changes their datatypes"):
            export(source, to=store, check=True)


def test_what_virtuoso_refuses_or_rounds_is_reported(store, tmp_path, monkeypatch):
    if is_virtuoso(store):
        source = turtle(tmp_path / "a.ttl", ":s :p 1.23456789012345e3 .")
        with pytest.raises(DamagedError, match=r"1234\.56789012345"):
            export(source, to=store, check=True)
        monkeypatch.setenv(PASSWORD, "not-the-password")
        with pytest.raises(AdfmetaError, match=r"answered 401.*ADFMETA_STORE_USER"):
            export(source, to=store)
    else:
        assert export(
            turtle(tmp_path / "a.ttl", ":s :p 1.23456789012345e3 ."), to=store, check=True
        )


def test_the_size_of_a_large_file_stays_an_integer(store, tmp_path):
    numbers = [2**31, -(2**31) - 1, 5 * 10**12, 2**63 - 1]
    text = '"a \\"3000000000\\"^^<http://www.w3.org/2001/XMLSchema#integer> ."'
    source = turtle(tmp_path / "a.ttl", f":s :p {', '.join(map(str, numbers))}, {text} .")
    [done] = export(source, to=store, check=True)
    assert {ox.Literal(n) for n in numbers} < {t.object for t in read_back(store, done.graph)}
