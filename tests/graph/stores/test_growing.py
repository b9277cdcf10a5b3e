"""An archive that is exported night after night, and then asked about."""

import shutil

import h5py
import httpx
import pyoxigraph as ox
import pytest
from graph.stores import servers
from support import run

from adfmeta import AdfmetaError, Status, convert, describe, export, query, verify
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.sparql.named import named_queries
from adfmeta._graph.stores.embedded import FolderStore, store_quads

pytestmark = pytest.mark.slow
ALL = "SELECT ?s ?p ?o { ?s ?p ?o }"
BINDINGS = {
    "affected-by": {"file": "raw.h5"},
    "dcat": {"title": 'A "set" \\u0022', "description": "Größe", "base": "https://example.org/a"},
    "not-verified-since": {"since": "2999-01-01"},
    "failed-checks": {"since": "90d"},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a").mkdir()
    for number in range(60):
        (tmp_path / "a" / f"{number}.csv").write_text(str(number))
    describe("a", output="a.ttl", log="log.ttl", jobs=1)
    return tmp_path


@pytest.fixture
def server(tmp_path_factory):
    with servers.oxigraph(tmp_path_factory.mktemp("server")) as url:
        yield url


@pytest.fixture
def sent(monkeypatch):
    """How many triples each write to an embedded store had."""
    sizes, add = [], FolderStore.add

    def counting(store, graph, triples):
        sizes.append(len(triples))
        add(store, graph, triples)

    monkeypatch.setattr(FolderStore, "add", counting)
    return sizes


def stored(*paths):
    """The distinct statements, as a store spells them."""
    store = ox.Store()
    store.extend(quad for path in paths for quad in read_quads(path))
    return {quad.triple for quad in store}


@pytest.mark.parametrize("extension", ["ttl", "nt", "hdt"])
def test_each_statement_is_held_once_and_little_is_sent_again(folder, sent, extension):
    versions = []
    for night in range(3):
        (folder / "a" / f"new{night}.csv").write_text(f"night {night}")
        describe("a", output="a.ttl", update=True, log="log.ttl", jobs=1)
        versions.append(f"{night}.{extension}")
        (shutil.copy if extension == "ttl" else convert)("a.ttl", versions[-1])
        export("log.ttl", to="store")
        sent.clear()
        [done] = export(versions[-1], to="store")
        assert done == ("urn:adfmeta:graph", len(list(read_quads(versions[-1]))))
        assert extension != "ttl" or not night or sum(sent) < done.triples / 8
    sent.clear()
    assert export(versions[-1], "log.ttl", to="store")[0] == done and sent == []
    expected = stored(*versions, "log.ttl")
    assert {quad.triple for quad in store_quads("store")} == expected
    assert len(query("store", text=ALL)) == len(expected)
    assert len(ox.Store.read_only("store")) == len(expected) + 6  # a list of parts for each export
    assert verify("a", against="store").status is Status.INTACT


def test_other_graphs_beside_the_growing_ones_repeat_no_row():
    export("a.ttl", to="store")
    export("a.ttl", to="store", graph="urn:x:copy")
    export("log.ttl", to="store")
    assert len(query("store", text=ALL)) == len(stored("a.ttl", "log.ttl"))
    export("log.ttl", to="store", graph="urn:x:copy")
    assert len(query("store", text=ALL)) == len(stored("a.ttl", "log.ttl"))
    with pytest.raises(AdfmetaError, match="never replaced"):
        export("log.ttl", to="store", graph="urn:adfmeta:graph")


def test_a_dropped_graph_is_sent_again(server):
    for to in "store", server:
        export("a.ttl", to=to)
    ox.Store("store").remove_graph(ox.NamedNode("urn:adfmeta:graph"))
    httpx.delete(server, params={"graph": "urn:adfmeta:graph"}, trust_env=False).raise_for_status()
    for to, source in ("store", "store"), (server, server.replace("/store", "/query")):
        export("a.ttl", to=to)
        assert len(query(source, text=ALL)) == len(stored("a.ttl"))


def test_a_description_that_cannot_be_parsed_is_explained(folder):
    convert("a.ttl", "a.nt")
    (folder / "a.nt").write_text((folder / "a.nt").read_text()[:-20])
    with pytest.raises(AdfmetaError, match=f"a.nt, line {len(stored('a.ttl'))}"):
        export("a.nt", to="store")


def test_a_history_that_does_not_verify_is_never_used_in_silence(folder):
    log = folder / "log.ttl"
    log.write_bytes(log.read_bytes().replace(b'"intact"', b'"intakt"', 1))
    with pytest.warns(UserWarning, match="does not verify"):
        convert(log, "log.hdt")
    for arguments in (
        ("export", log, "--to", "store"),
        ("export", "log.hdt", "--to", "other"),
        *(("query", source, "-q", "ASK {}") for source in (log, "log.hdt", "store")),
    ):
        done = run(*arguments)
        assert done.returncode == 3 and "does not verify: entry 1" in done.stderr, arguments


def test_two_copies_of_a_history_that_went_apart_show_in_the_store():
    for log in "log.ttl", shutil.copy("log.ttl", "copy.ttl"):
        verify("a", against="a.ttl", log=log, jobs=1)
    export("log.ttl", to="store")
    assert query("store", text="ASK {}").notes == []
    export("copy.ttl", to="store")
    assert "does not verify: entry 2" in query("store", text="ASK {}").notes[0]


def test_named_queries_give_the_same_rows_on_a_server(folder, server):
    for name, target in ("raw.h5", None), ("link.h5", "raw.h5"), ("twin.h5", None):
        with h5py.File(folder / "a" / name, "w") as file:
            file["x"] = h5py.ExternalLink(target, "/x") if target else [1, 2]
    describe("a", output="b.ttl", log="log.ttl", algorithm="md5", agent="Ada", jobs=1)
    (folder / "a" / "1.csv").write_text("2")
    verify("a", against="b.ttl", log="log.ttl", jobs=1)
    for to in "store", server:
        export("a.ttl", "b.ttl", "log.ttl", to=to)
    endpoint, answered = server.replace("/store", "/query"), set()
    for named in named_queries():
        local, remote = (
            query(source, named=named.name, bind=BINDINGS.get(named.name))
            for source in ("store", endpoint)
        )
        if named.name != "identical-datasets":  # GROUP_CONCAT has no order
            assert set(local) == set(remote), named.name
        assert (len(local), local.notes) == (len(remote), remote.notes)
        answered |= {named.name} if local else set()
    assert answered >= {"affected-by", "changes", "dcat", "premis", "not-verified-since"}
    text = run("query", "--named", "file-history", "--bind", "file=1.csv", "--print").stdout
    form = {"query": text, "union-default-graph": ""}
    rows = httpx.post(endpoint, data=form, trust_env=False).json()["results"]["bindings"]
    assert len(rows) == len(query("log.ttl", named="file-history", bind={"file": "1.csv"})) == 3
    with pytest.raises(AdfmetaError, match="sees no other source"):
        query(endpoint, "a.ttl", text=ALL)
    with pytest.raises(AdfmetaError, match="answered 404"):
        query(server.replace("/store", "/none"), text=ALL, source_format="sparql")


def test_a_catalogue_is_exported_in_batches_and_only_once(folder, sent, monkeypatch):
    monkeypatch.setattr("adfmeta._verbs.export._SENT_AT_ONCE", 300)
    assert run("archive", "init", "c.db", "a").returncode == 0
    first = export("c.db", to="store", check=True)
    assert len(first) == 2 and max(sent) < first[0].triples
    sent.clear()
    assert export("c.db", to="store") == first and sent == []
    (folder / "a" / "1.csv").rename(folder / "a" / "moved.csv")
    assert run("archive", "accept", "c.db", "a/1.csv", "--reason", "tidied").returncode == 0
    export("c.db", to="store", check=True)
    for source in "c.db", "store":
        answer = query(source, named="file-history", bind={"file": "moved.csv"})
        assert (answer[0].path, answer[-1].reason, answer.notes) == ("1.csv", "tidied", [])
