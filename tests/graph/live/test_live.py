"""A graph bound to its data."""

import base64
import hashlib
import json
import os
import shutil
import time

import h5py
import numpy as np
import pyoxigraph as ox
import pytest
import rdflib
from graph.samples import turtle
from rdflib.namespace import SH
from support import DATA, corpus, posix_only, run

from adfmeta import (
    AdfmetaError,
    DamagedError,
    Status,
    UnverifiableError,
    bind,
    describe,
    query,
    validate,
)
from adfmeta import _session as session
from adfmeta._graph.description.read import read_trees
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.live.sparql_functions import sparql_functions
from adfmeta._graph.vocabulary import PREFIXES
from adfmeta._verbs.bind import bind_quads

pytestmark = pytest.mark.filterwarnings("ignore:.*not covered")


@pytest.fixture
def data(tmp_path):
    """data/run.h5, described by run.ttl."""
    (tmp_path / "data").mkdir()
    with h5py.File(path := tmp_path / "data" / "run.h5", "w") as file:
        file["g/x"] = np.arange(6, dtype="i4")
        file["g/x"].attrs["units"] = "mm"
        file["g/y[0]"] = 1.5
        file["z/big"] = np.zeros(1 << 20)
        file["z/hard"] = file["g/x"]
        file["out"] = h5py.ExternalLink("../other.h5", "/")
    describe(path, output=tmp_path / "run.ttl")
    return path


@pytest.fixture
def graph(data):
    return data.parent.parent / "run.ttl"


def change(path, value=9):
    with h5py.File(path, "r+") as file:
        file["g/x"][0] = value


def edit(graph, old, new):
    text = graph.read_text()
    assert old in text
    graph.write_text(text.replace(old, new))


def test_values_of_the_worked_example():
    tiny = DATA / "vectors" / "tiny.h5"
    live = bind(describe(tiny, algorithm="md5"), tiny)
    table = hashlib.md5(bytes.fromhex("8aef09d9c67aa0671f32f37c4805d91d")).hexdigest()
    assert {(node.kind, node.path): node.recompute() for node in live} == {
        ("file", "/"): "ef65c731d7cfc68662d02e4b5cc05d76",
        ("group", "/"): "ef65c731d7cfc68662d02e4b5cc05d76",
        ("group", "/g"): "507cbbba16739b799c7689bf6c63e9af",
        ("dataset", "/g/x"): "4fda953df687ffaadd47f448794fe5a4",
        ("hash dataset", "/g/x"): table,
    }
    assert all(node.recorded == node.recompute() for node in live)


@pytest.mark.parametrize("path", corpus("hdf5/nexus/NXtest.h5", "hdf5/nexus/p45*", "asdf/basic*"))
@pytest.mark.slow
def test_each_node_of_a_real_file_matches_by_itself(path):
    assert [node for node in bind(describe(path), path) if not node.matches()] == []


def test_only_what_covers_a_change_stops_matching(graph, data):
    live = bind(graph, data.parent)
    assert all(node.matches() for node in live)
    change(data)
    failing = {node.path for node in live if not node.matches()}
    assert failing == {"/", "/g", "/g/x", "/z", "/z/hard"}


def test_nodes_by_iri_and_path_with_engine_and_h5py_object(graph, data):
    live = bind(graph, data)
    node = live["/g/x"]
    for key in node.iri, rdflib.URIRef(node.iri + "-digest"), (node.file, "g/x"):
        assert live[key].recorded == node.recorded
    assert "/absent" not in live and live[node.file].kind == "file"
    assert node.engine.canonicalization.endswith("c14n-adf-hdf-2.0")
    with node.open() as dataset:
        assert dataset[:].tolist() == [0, 1, 2, 3, 4, 5] and dataset.file.mode == "r"


def test_recomputing_reads_and_sends_only_the_node(graph, data, monkeypatch):
    sizes, plans = [], []
    monkeypatch.setattr("adfmeta._verbs.bind.call", lambda f, *a: plans.append(a[-1]) or f(*a))
    with session.within(session.Session(advance=sizes.append)):
        assert bind(graph, data)["/g/y[0]"].matches()
    assert 0 < sum(sizes) < 5000
    assert list(plans[0]._stand_in.nodes) == ["/", "/g", "/g/y[0]"]


def test_another_type_with_the_same_bits_does_not_match(graph, data):
    with h5py.File(data, "r+") as file:
        del file["z/big"]
        file["z/big"] = np.zeros(1 << 20, "i8")
    live = bind(graph, data)
    assert live["/z/big"].recompute() == live["/z/big"].recorded
    assert not live["/z/big"].matches() and not live["/"].matches()
    assert [violation.path for violation in validate(graph, data=data).findings] == ["/z/big"]


def test_an_edited_child_keeps_its_ancestors_from_matching(graph, data):
    recorded = bytes.fromhex(bind(graph, data)["/z/big"].recorded)
    edit(graph, *(base64.b64encode(value).decode() for value in (recorded, bytes(32))))
    live = bind(graph, data)
    assert {node.path for node in live if not node.matches()} == {"/", "/z", "/z/big"}


def test_missing_objects_and_files_do_not_match(graph, data):
    live = bind(graph, data.parent)
    with h5py.File(data, "r+") as file:
        del file["z/big"]
    assert not live["/z/big"].matches()
    with pytest.raises(DamagedError, match="missing"):
        live["/z/big"].recompute()
    data.unlink()
    assert not live["/g"].matches()


@pytest.mark.parametrize("old", ["lc-hash:sha256", "adf-audit:c14n-adf-hdf-2.0"])
def test_an_unknown_iri_is_unverifiable_by_name(graph, data, old):
    edit(graph, old, "<urn:x:unknown>")
    for call in (node := bind(graph, data)["/g/x"]).recompute, node.matches:
        with pytest.raises(UnverifiableError, match="urn:x:unknown"):
            call()


@pytest.mark.parametrize("name", ["../other.h5", "link.h5", "up/other.h5", "absolute", "a\0b"])
def test_no_path_leads_out_of_the_folder(graph, data, name):
    outside = shutil.copy(data, data.parent.parent / "other.h5")
    (data.parent / "link.h5").symlink_to(outside)
    (data.parent / "up").symlink_to(data.parent.parent)
    (tree,) = read_trees(read_quads(graph))
    tree.name = os.fspath(outside) if name == "absolute" else name
    node = bind_quads(ox.parse(turtle(tree), ox.RdfFormat.TURTLE), data.parent)["/g/x"]
    for call in node.recompute, node.matches, node.open().__enter__:
        with pytest.raises(UnverifiableError, match="outside"):
            call()


def test_no_link_leads_out_of_the_file(graph, data):
    shutil.copy(data, data.parent.parent / "other.h5")
    with h5py.File(data, "r+") as file:
        del file["g"]
        file["g"] = h5py.ExternalLink("../other.h5", "/g")
    live = bind(graph, data)
    assert not live["/g/x"].matches()
    for path in "/out", "/g/x":
        with pytest.raises(UnverifiableError, match="never follows"), live[path].open():
            pass


@pytest.mark.slow
def test_a_folder_with_a_plain_file(data):
    (notes := data.parent / "notes.txt").write_text("ok")
    description = describe(data.parent)
    node = bind(description, notes)["/"]
    assert node.recompute() == hashlib.sha256(b"ok").hexdigest()
    assert validate(description, data=data.parent)
    with pytest.raises(AdfmetaError, match="no HDF5"), node.open():
        pass


def test_sparql_functions_never_serve_a_stale_value(graph, data):
    store, problems = ox.Store(), []
    store.extend(read_quads(graph))
    functions = sparql_functions(bind(graph, data), problems)

    def ask(query):
        return list(store.query(query, prefixes=PREFIXES, custom_functions=functions))

    query = """SELECT (adfmeta:matches(?d) AS ?same) (sameTerm(adfmeta:recompute(?d), ?v) AS ?e) {
        [] adfmeta:path "/g/x" ; adf-audit:hasDigest ?d . ?d adf-audit:digestValue ?v }"""
    time.sleep(0.1)  # old enough to be remembered
    times = data.stat()
    for value, expected in (None, "true"), (9, "false"), (0, "true"):
        if value is not None:
            change(data, value)
            os.utime(data, ns=(times.st_atime_ns, times.st_mtime_ns))
        assert [term.value for term in ask(query)[0]] == [expected, expected]
    assert not problems
    assert ask("SELECT (adfmeta:matches(<a:a>) AS ?same) {}")[0][0] is None
    assert "is no digest" in str(problems[0])


@pytest.mark.slow
def test_validate_gives_a_standard_result_for_each_changed_node(graph, data, tmp_path):
    assert run("validate", graph, "--data", data).returncode == 0
    change(data)
    done = run("validate", graph, "--data", data, "--json", "--report", tmp_path / "report.ttl")
    assert done.returncode == 1
    findings = json.loads(done.stdout)["files"][0]["findings"]
    assert {finding["path"] for finding in findings} == {"/", "/g", "/g/x", "/z", "/z/hard"}
    focus = rdflib.Graph().parse(tmp_path / "report.ttl").objects(None, SH.focusNode)
    assert set(map(str, focus)) == {node.iri for node in bind(graph, data) if not node.matches()}


def test_a_graph_without_files_is_not_compared(data):
    cube = DATA / "shacl" / "valid-untyped-digest.ttl"
    assert validate(cube, data=data).status is Status.UNVERIFIABLE
    with pytest.raises(UnverifiableError, match="no file"):
        bind(cube, data)


@posix_only
@pytest.mark.slow
def test_a_symbolic_link_matches_by_its_target(tmp_path):
    (folder := tmp_path / "archive").mkdir()
    (folder / "notes.txt").write_text("notes")
    (link := folder / "latest").symlink_to("../elsewhere")
    description = describe(folder)
    node = bind(description, folder)["latest"]
    assert node.matches() and validate(description, data=folder)
    link.unlink()
    assert not node.matches()
    link.symlink_to("notes.txt")
    assert not node.matches()
    assert {v.file for v in validate(description, data=folder).findings} == {"latest"}


def test_the_user_block_and_a_virtual_fill_value_count(tmp_path):
    def write(fill):
        with h5py.File(path, "w", userblock_size=512) as file:
            file.create_virtual_dataset("v", h5py.VirtualLayout((2,), "i4"), fillvalue=fill)
            file["x"] = 1

    path = tmp_path / "run.h5"
    write(0)
    live = bind(describe(path), path)
    assert live["run.h5"].matches()
    with path.open("r+b") as file:
        file.write(b"MATLAB")
    assert not live["run.h5"].matches() and live["/v"].matches()
    write(7)
    assert not live["/v"].matches() and live["/x"].matches()


def test_what_no_digest_covers_never_plainly_matches(graph, data):
    text = "SELECT ?path (adfmeta:matches(?n) AS ?m) { ?n adfmeta:inFile [] ; adfmeta:path ?path }"
    answer = query(graph, text=text, data=data)
    assert {path: m for path, m in answer if not m} == {"/": None, "/out": None}
    assert "other.h5" in answer.notes[0]
    with pytest.warns(UserWarning, match="other.h5.*not covered"):
        assert bind(graph, data)["/out"].matches()
    change(data)
    assert dict(query(graph, text=text, data=data))["/"] is False
