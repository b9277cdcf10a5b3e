"""Trees to triples and back."""

import base64
import hashlib
import random
import subprocess
import sys
import tracemalloc
from dataclasses import replace
from datetime import timedelta

import pyoxigraph as ox
import pytest
import rdflib
from graph.samples import (
    EXTENSIONS,
    PROLOGUE,
    RUN,
    mutations,
    other_trees,
    parsed,
    sample_tree,
    sha,
    trees,
    turtle,
)
from hypothesis import given, settings
from support import DATA

from adfmeta import AdfmetaError, Finding, Status, __version__
from adfmeta._digest.rules import ADF_HDF_2
from adfmeta._digest.tree import Attribute, Blocks, FileBytes, Kind, Node, Ranges, Tree
from adfmeta._graph.description import fingerprint, write
from adfmeta._graph.description.fingerprint import Settings, identify
from adfmeta._graph.description.read import read_trees
from adfmeta._graph.description.save import write_description
from adfmeta._graph.description.write import describe_turtle, fragment_of
from adfmeta._graph.io.load import read_quads


def file_iri(tree, base="urn:adfmeta:"):
    return fingerprint.file_iri(base, tree.name, identify(tree)[0])


def b64(value):
    return base64.b64encode(value).decode()


def faults(text):
    (tree,) = read_trees(parsed(text))
    assert {(f.kind, f.status) for f in tree.findings} == {("description", Status.DAMAGED)}
    return tree, {finding.path: finding.message for finding in tree.findings}


@pytest.mark.slow
@settings(max_examples=40)
@given(tree=trees())
def test_any_tree_survives_every_format(tmp_path, tree):
    for extension in "ttl", "nt", "jsonld", "rdf", "hdt":
        path = tmp_path / f"tree.{extension}"
        write_description(describe_turtle([tree], RUN), path)
        assert read_trees(read_quads(path)) == [tree], extension


@pytest.mark.slow
@settings(max_examples=40)
@given(tree=trees())
def test_files_written_apart_give_the_same_statements_each_once(tree):
    files = [tree, sample_tree("a.h5"), *other_trees(), sample_tree("b.h5", blocks=1025)]
    base = "https://example.org/lab/"
    mixed = [file if n == 1 else fragment_of(file, RUN, base) for n, file in enumerate(files)]
    apart, together = (parsed(turtle(*some, base=base)) for some in (mixed, files))
    assert sorted(map(str, apart)) == sorted(map(str, together))
    assert read_trees(apart) == read_trees(together)


@pytest.mark.parametrize("extension", EXTENSIONS)
def test_every_kind_survives(tmp_path, extension):
    described = [*other_trees(), sample_tree(blocks=2500)]
    write_description(describe_turtle(described, RUN), tmp_path / f"all.{extension}")
    found = read_trees(read_quads(tmp_path / f"all.{extension}"))
    assert found == described
    assert list(found[2].nodes) == list(described[2].nodes)


def test_order_stores_rdflib_and_loading_twice_change_nothing():
    tree = sample_tree(blocks=1025)
    quads = parsed(turtle(tree))
    store = ox.Store()
    store.extend(quads)
    graph = rdflib.Graph().parse(data=turtle(tree))
    for again in random.Random(1).sample(quads, len(quads)), quads * 2, store, read_quads(graph):
        assert read_trees(again) == [tree]


@pytest.mark.parametrize("file_too", [True, False])
def test_blank_nodes_loaded_twice(file_too):
    tree = sample_tree()

    def blanked():
        labels = {}

        def term(node):
            coined = isinstance(node, ox.NamedNode) and node.value.startswith("urn:x:")
            if coined and (file_too or node.value != file_iri(tree, "urn:x:")):
                return labels.setdefault(node, ox.BlankNode())
            return node

        quads = parsed(turtle(tree, base="urn:x:"))
        return [ox.Quad(term(q.subject), q.predicate, term(q.object)) for q in quads]

    assert read_trees(blanked() + blanked()) == [tree]


def test_fingerprint_is_the_documented_bytes():
    x = Node("/x%", Kind.DATASET, b"\2" * 16, "int8", (3,), Blocks((4,), b"\3" * 16))
    x.attributes = {"b": Attribute("int16", (), b"\4" * 16), "a\t": Attribute("t", None, None)}
    root = Node("/", Kind.GROUP, b"\1" * 16, attributes=None)
    table = hashlib.sha256(b"\3" * 16).hexdigest()
    objects = (
        f"/\thdf:Group\t{'01' * 16}\t%\t%\t%\t%\t%\t%\t%\n"
        f"/x%25\thdf:Dataset\t{'02' * 16}\tint8\t[3]\t[4]\t{table}\t%\t%\t2\n"
        "a%09\tt\t%\t%\n"
        f"b\tint16\t[]\t{'04' * 16}\n"
    )
    tree = Tree("any name", ADF_HDF_2, "md5", {"/": root, "/x%": x}, user_block=b"")
    assert identify(tree, 1)[0] == sha(f"1\t{ADF_HDF_2}\tmd5\n{objects}").hex()

    x.fill_value, x.content, x.other_files = b"\5" * 16, b"\6" * 16, ("z.h5", "a.h5")
    content = sha(
        f"3\t{ADF_HDF_2}\tmd5\tnone\n{objects}"
        f"fill value\t{'05' * 16}\ncontent\t{'06' * 16}\nother files\ta.h5\tz.h5\n"
    ).hex()
    tree.file_bytes, tree.missing_files = FileBytes(9, b"\7" * 32, b"\x08" * 32), ("z.h5",)
    tree.known_damage = (Finding("corrupt", "/x%", "bad"),)
    tree.ranges, tree.replaces = Ranges(4, b"12345678"), "urn:x:earlier"
    record = sha(
        f"{content}\t9\t{'07' * 32}\t{'08' * 32}\tfalse\nz.h5\ncorrupt\t/x%25\tbad\n"
        f"ranges\t4\t{sha('12345678').hex()}\nreplaces\turn:x:earlier\n"
    ).hex()
    run = sha(
        f"describe\t2024-05-01T12:00:00.000000Z\tlab-robot\tmonthly check\tadfmeta {__version__}\n"
    ).hex()[:32]
    whole = sha(f"{run}\tdata\ttrue\t*.tmp\n{record}\t{run}\n").hex()
    text = b"".join(describe_turtle([tree], RUN, None, Settings(("*.tmp",), True, "data"))).decode()
    assert f'adfmeta:fingerprint "{content}"' in text
    assert f'adfmeta:recordFingerprint "{record}"' in text
    assert f'adfmeta:descriptionFingerprint "{whole}"' in text
    assert f"run:{run} a prov:Activity" in text


@pytest.mark.slow
def test_no_edit_changes_a_tree_unnoticed():
    tree = sample_tree()
    noticed = 0
    for how, quad, quads in mutations(parsed(turtle(tree))):
        found = read_trees(quads)
        if any(each.findings for each in found):
            noticed += 1
        else:
            assert [replace(each, name=tree.name) for each in found] == [tree], (how, quad)
    assert noticed > 250


def test_objects_without_their_file_are_not_passed_over():
    subject = ox.NamedNode(file_iri(sample_tree()))
    (tree,) = read_trees(q for q in parsed(turtle(sample_tree())) if q.subject != subject)
    assert Status.DAMAGED in {finding.status for finding in tree.findings}


def test_an_edited_child_is_found_at_its_path():
    tree, found = faults(turtle(sample_tree()).replace(b64(sha("scalar")), b64(sha("other value"))))
    assert list(found) == ["/scalar"]
    assert tree.nodes["/scalar"].digest == sha("other value")


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        (f'{b64(sha("g"))}"^^xsd:base64Binary, "{b64(sha("h"))}', "2 values"),
        ("!!" + b64(sha("g")), "not base64"),
        (b64(sha("g")[:16]), "16 bytes"),
    ],
)
def test_a_bad_digest_is_named_and_not_repaired(new, cause):
    tree, found = faults(turtle(sample_tree()).replace(b64(sha("g")), new))
    assert cause in found["/g"]
    assert tree.nodes["/g"].digest is None
    assert tree.nodes["/g/x"] == sample_tree().nodes["/g/x"]


@pytest.mark.parametrize("pack", range(3))
def test_a_missing_pack_is_found(pack):
    lines = turtle(sample_tree(blocks=2500)).splitlines()
    kept = [line for line in lines if not line.endswith(f"-blocks-{pack} .")]
    tree, found = faults("\n".join(kept))
    assert list(found) == ["/g/x"]
    assert tree.nodes["/g/x"].blocks == Blocks((1, 2), b"")


def test_versions_share_no_node_that_differs_and_come_oldest_first():
    first, second = sample_tree(), sample_tree(blocks=4)

    def described(tree, day):
        return parsed(turtle(tree, run=replace(RUN, started=RUN.started + timedelta(day))))

    assert read_trees(described(second, 1) + described(first, 0)) == [first, second]
    restored = described(first, 0) + described(second, 1) + described(first, 2)
    assert read_trees(restored) == [second, first]


def test_unknown_methods_are_passed_on():
    tree = replace(sample_tree(), algorithm="urn:x:tiger", canonicalization="urn:x:rules")
    assert read_trees(parsed(turtle(tree))) == [tree]


def test_a_newer_format_is_unverifiable():
    text = turtle(sample_tree()).replace("formatVersion 3", "formatVersion 4")
    (tree,) = read_trees(parsed(text))
    assert [finding.status for finding in tree.findings] == [Status.UNVERIFIABLE]


@pytest.mark.parametrize("case", ["valid-file-method", "valid-loc-namespace"])
def test_the_specifications_file(case):
    root = Node("/", Kind.GROUP, attributes=None)
    found = read_trees(read_quads(DATA / "shacl" / f"{case}.ttl"))
    assert found == [Tree("run", ADF_HDF_2, "sha256", {"/": root})]


def test_the_specifications_digest_and_hash_dataset():
    text = f"""{PROLOGUE} @prefix h: <http://purl.allotrope.org/ontologies/checksum#> .
        [] a hdf:File ; hdf:rootGroup [ a hdf:Group ; hdf:member <adf://x> ] ;
            adf-audit:hasDigestMethod [ adf-audit:hasDigestAlgorithm lc-hash:sha-256 ;
                adf-audit:hasCanonicalizationAlgorithm adf-audit:c14n-adf-hdf-2.0 ] ;
            adf-audit:hasDigest [ adf-audit:hasDigestMethod lc-hash:sha256 ;
                adf-audit:digestValue "{b64(sha("/"))}"^^xsd:base64Binary ] .
        <adf://x> a hdf:Dataset ; hdf:name "x" .
        [] a h:HashDataSet ; adf-audit:hasDigest [ h:checksumDatasetOf <adf://x> ;
            adf-audit:hasDigestMethod [ adf-audit:hasDigestAlgorithm lc-hash:sha-256 ;
                h:hashDimension [ hdf:order 2 ; h:hashBlockSize 500 ] ,
                    [ hdf:order 1 ; h:hashBlockSize 1000 ] ] ] ."""
    (tree,) = read_trees(parsed(text))
    assert (tree.digest, tree.findings) == (sha("/"), [])
    assert tree.nodes["/x"].blocks == Blocks((1000, 500), b"")


@pytest.mark.parametrize("base", ["https://example.org/lab", "urn:lab:", "http://example.org/a#"])
def test_base_starts_every_coined_iri_but_an_agents(base):
    quads = parsed(turtle(sample_tree(), base=base))
    assert all(quad.subject.value.startswith((base, "urn:adfmeta:agent-")) for quad in quads)
    assert read_trees(quads) == [sample_tree()]


@pytest.mark.parametrize("base", ["", "lab/", "http://a/> <b", "http://a/#b#", "http://a:b/"])
def test_a_bad_base_is_refused_at_once(base):
    with pytest.raises(AdfmetaError, match="base"):
        describe_turtle([], RUN, base)


def test_a_failing_source_leaves_no_output(tmp_path):
    def failing():
        yield sample_tree()
        raise AdfmetaError("the disk is gone")

    with pytest.raises(AdfmetaError, match="the disk is gone"):
        write_description(describe_turtle(failing(), RUN), tmp_path / "out.nt")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_memory_grows_only_by_the_list_of_files(monkeypatch):
    monkeypatch.setattr(write, "_REMEMBERED", 50)

    def peak(count):
        def files():
            for number in range(count):
                root = Node("/", Kind.GROUP, attributes={"n": Attribute("", (), sha(str(number)))})
                yield Tree(str(number), ADF_HDF_2, "sha256", {"/": root})

        tracemalloc.start()
        for _ in describe_turtle(files(), RUN):
            pass
        _, size = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return size

    assert peak(2000) - peak(1000) < 1000 * 900


@pytest.mark.slow
def test_writing_turtle_loads_no_rdf_library(tmp_path):
    program = (
        "import sys; from datetime import datetime;"
        "from adfmeta._graph.description.write import *;"
        "from adfmeta._graph.description.save import *;"
        "write_description(describe_turtle([], Run('describe', datetime.now())), 'out.ttl');"
        "assert not {'rdflib', 'pyoxigraph'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, cwd=tmp_path)
