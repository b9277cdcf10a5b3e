"""A stored description as a whole: look-ups, its list of files, and updates."""

import random
from dataclasses import replace
from datetime import timedelta

import pyoxigraph as ox
import pytest
from graph.samples import EXTENSIONS, RUN, mutations, other_trees, parsed, sample_tree, sha, turtle
from support import DATA

import adfmeta
from adfmeta import AdfmetaError, Finding, Status
from adfmeta._digest.tree import Attribute, FileBytes, Kind, Node, Ranges, Tree
from adfmeta._graph.description import lookup
from adfmeta._graph.description.contents import Contents, Settings, open_contents
from adfmeta._graph.description.read import read_trees
from adfmeta._graph.description.save import write_description
from adfmeta._graph.description.update import write_update
from adfmeta._graph.description.write import describe_turtle, fragment_of, pack, unpack
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.io.save import write_quads

SETTINGS = Settings(("*.tmp", "cache/"), True, "archive")
LATER = replace(RUN, started=RUN.started + timedelta(1), agent="night shift", reason=None)
FORMS = ["ttl", "ttl.gz", "nt", "hdt", "store"]


def recorded(name, blocks=3):
    tree = sample_tree(name, blocks)
    tree.file_bytes, tree.user_block = FileBytes(len(name), sha(name), sha(f"b3 {name}")), b""
    tree.nodes["/other"].other_files = tree.missing_files = ("other.h5",)
    tree.ranges, tree.replaces = Ranges(1 << 20, sha(name)), "urn:x:earlier"
    tree.nodes["/g"].attributes = {"own": Attribute("int8", (), sha(name))}
    return tree


def archive():
    link = Node("/", Kind.SYMLINK, target="../gone")
    cut, notes = other_trees()
    cut.known_damage = (Finding("truncated", "/", "the file is cut off"),)
    return [
        recorded("a/run.h5"),
        recorded(' b\udce9%"\\\n.h5', 2000),
        cut,
        notes,
        Tree('l\t"é\\', notes.canonicalization, "sha256", {"/": link}, missing_files=("../gone",)),
    ]


def stored(folder, form, trees, settings=SETTINGS):
    path = folder / f"d.{form}"
    chunks = describe_turtle(trees, RUN, None, settings)
    if form == "store":
        store = ox.Store(str(path))
        store.load(b"".join(chunks), ox.RdfFormat.TURTLE, to_graph=ox.NamedNode("urn:x:graph"))
        store.flush()
    else:
        write_description(chunks, path)
    return path


@pytest.mark.parametrize("look_ups", [3000, 40])
@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_what_was_written(tmp_path, monkeypatch, form, look_ups):
    monkeypatch.setattr(lookup, "_LOOK_UPS", look_ups)
    trees = archive()
    with open_contents(stored(tmp_path, form, trees)) as found:
        assert found and "/g" not in found and "run.h5" not in found and "\udcff" not in found
        for tree in trees:
            assert found.versions(tree.name) == [tree]
            summary = found.summary(tree.name)
            assert replace(summary, nodes=tree.nodes) == tree
            for path, node in summary.nodes.items():
                assert node in (tree.nodes[path], replace(tree.nodes[path], attributes=None))
            assert summary.digest == tree.digest
            assert (found.time(tree.name), found.faults(tree.name)) == (RUN.started, [])
        assert found.summary("a/run.h5").nodes["/other"].other_files == ("other.h5",)
        assert found.some_names(9) == list(found.names()) == sorted(tree.name for tree in trees)
        assert (len(found.names()), found.settings, found.faults()) == (5, SETTINGS, [])


@pytest.mark.parametrize("form", ["hdt", "store"])
def test_one_file_is_looked_up_without_loading_the_rest(tmp_path, form):
    with open_contents(stored(tmp_path, form, archive())) as found:
        assert "a/run.h5" in found and len(found.some_names(2)) == 2 and found.settings == SETTINGS
        assert found.versions("a/run.h5") == archive()[:1] and not found.faults("a/run.h5")
        assert found.summary("a/run.h5").file_bytes == archive()[0].file_bytes
        assert found.index.is_looking_up


@pytest.mark.parametrize("form", ["ttl", "hdt"])
def test_an_edit_shows_in_the_summary(tmp_path, form):
    text = stored(tmp_path, "ttl", archive()).read_text(encoding="utf-8")
    for old, new, path in [
        ('"int16"', '"uint16"', "/g/x"),
        (sha("a/run.h5").hex(), sha("other").hex(), "/"),
        ('adfmeta:missingFile "other.h5" ;', "", "/"),
        ("rangeSize 1048576", "rangeSize 1024", "/"),
        ("adfmeta:replaces <urn:x:earlier>", "adfmeta:replaces <urn:x:other>", "/"),
        ("wasRevisionOf <urn:x:earlier>", "wasRevisionOf <urn:x:other>", "/"),
        ('userBlock "none"', f'userBlock "{sha("").hex()}"', "/"),
    ]:
        assert old in text
        (tmp_path / "e.ttl").write_text(text.replace(old, new), encoding="utf-8")
        if form == "hdt":
            adfmeta.convert(tmp_path / "e.ttl", tmp_path / "e.hdt")
        findings = open_contents(tmp_path / f"e.{form}").summary("a/run.h5").findings
        assert [(f.kind, f.path, f.status) for f in findings] == [("description", path, "damaged")]


@pytest.mark.parametrize(
    ("old", "new"),
    [('"lab-robot"', '"bob"'), ('"monthly check"', '"other"'), ('"2024-', '"2019-')],
)
def test_who_when_and_why_are_covered(old, new):
    found = Contents.of(parsed(turtle(*archive()).replace(old, new)))
    assert [f.status for f in found.faults()] == [Status.DAMAGED]
    assert found.faults("notes.txt") == found.faults()


def test_an_hdt_header_vouches_only_for_its_own_triples(tmp_path):
    written = stored(tmp_path, "hdt", archive()).read_bytes()
    write_quads(parsed(turtle(*archive()).replace('"int16"', '"uint16"')), tmp_path / "e.hdt")
    edited, dictionary = (tmp_path / "e.hdt").read_bytes(), b"$HDT\3"
    path = tmp_path / "joined.hdt"
    path.write_bytes(written[: written.index(dictionary)] + edited[edited.index(dictionary) :])
    assert [f.path for f in open_contents(path).summary("a/run.h5").findings] == ["/g/x"]


def seen_in(path):
    """All that a check would take from a description. None if it is refused."""
    try:
        found = open_contents(path)
        return None if found.faults() else [found.versions(name) for name in found.names()]
    except AdfmetaError:
        return None


def written(folder, name):
    write_description(describe_turtle(archive()[2:4], RUN, None, SETTINGS), folder / name)


def sorted_by_hdt(folder, name):
    written(folder, "d.hdt")
    adfmeta.convert(folder / "d.hdt", folder / name)


def updated_from_version_1(folder, name):
    old = open_contents(DATA / "v1" / "description.ttl")
    write_update(old, folder / name, [], LATER, drop=set(old.names()) - {"notes.txt"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "form"),
    [(written, form) for form in EXTENSIONS]
    + [(make, form) for make in (sorted_by_hdt, updated_from_version_1) for form in ("nt", "ttl")],
)
def test_a_cut_is_never_read_as_a_shorter_description(tmp_path, make, form):
    make(tmp_path, f"d.{form}")
    data, whole = (tmp_path / f"d.{form}").read_bytes(), seen_in(tmp_path / f"d.{form}")
    line_ends = [at + 1 for at, byte in enumerate(data) if byte == 10]
    assert whole and not any(tree.findings for (tree,) in whole)
    for size in 0, *line_ends, *random.Random(form).sample(range(len(data)), 100):
        (tmp_path / f"cut.{form}").write_bytes(data[:size])
        assert seen_in(tmp_path / f"cut.{form}") in (None, whole), data[:size][-300:]


def test_packed_fragments_keep_their_own_runs():
    first, second = archive()[:2]
    blobs = pack(fragment_of(first, RUN, None)), pack(fragment_of(second, LATER, None))
    found = Contents.of(parsed(turtle(*map(unpack, blobs), run=replace(LATER, reason="export"))))
    assert (found.versions(first.name), found.time(first.name)) == ([first], RUN.started)
    assert (found.versions(second.name), found.time(second.name)) == ([second], LATER.started)
    assert not found.faults()


@pytest.mark.slow
def test_no_edit_of_the_whole_goes_unnoticed():
    def seen(quads):
        found = Contents.of(quads)
        trees = [replace(found.summary(name), name="") for name in found.names()]
        is_noticed = found.faults() or any(tree.findings for tree in trees)
        return None if is_noticed else (sorted(map(repr, trees)), found.settings)

    quads = parsed(b"".join(describe_turtle(archive()[2:], RUN, None, SETTINGS)))
    original = seen(quads)
    unnoticed = set()
    for _, quad, changed in mutations(quads):
        now = seen(changed)
        assert now in (None, original), quad
        if now:
            unnoticed.add(quad.predicate.value.replace("#", ":").rpartition(":")[2])
    # The path may be corrected. The others only repeat what is covered, or add nothing to it.
    assert original
    provenance = "wasDerivedFrom", "wasGeneratedBy"
    assert unnoticed <= {"path", "type", "omits", "hasDigest", "hasDigestMethod", *provenance}


def test_a_path_may_be_corrected_and_a_part_verifies_its_own_files():
    text = turtle(*archive())
    assert not Contents.of(parsed(text.replace('"a/run.h5"', '"moved.h5"'))).faults()
    part = Contents.of(parsed(text[: text.rindex("@prefix file:")]))
    assert part.versions("a/run.h5") == archive()[:1] and not part.faults("a/run.h5")
    assert "cut off" in part.faults()[0].message


def test_a_repacked_file_is_the_same_version_with_a_newer_record():
    before = recorded("run.h5")
    after = replace(before, file_bytes=FileBytes(1, sha("1"), sha("2")), missing_files=())
    both = Contents.of(parsed(turtle(after, run=LATER)) + parsed(turtle(before)))
    assert (both.versions("run.h5"), both.faults()) == ([after], [])


def test_the_audit_specifications_namespace_is_read(tmp_path):
    quads = parsed(turtle(*archive()).replace("/hdf5/1.8#", "/hdf/1.8#"))
    write_quads(quads, tmp_path / "d.hdt")
    for found in Contents.of(quads), open_contents(tmp_path / "d.hdt"):
        assert found.versions("a/run.h5") == archive()[:1]


@pytest.mark.parametrize("form", ["ttl", "nt", "hdt"])
def test_updates_keep_drop_and_add(tmp_path, form):
    rng = random.Random(form)
    expected = {tree.name: (tree, RUN) for tree in archive()}
    path = stored(tmp_path, form, archive())
    for night in range(1, 6):
        run = replace(LATER, started=RUN.started + timedelta(night))
        drop = rng.sample(sorted(expected), rng.choice([0, 2]))
        new = [recorded(name, night) for name in [*drop[:1], f"new{night}.h5"][: rng.randrange(3)]]
        old = open_contents(path)
        for some in new[:1], new:  # a checkpoint, and the end
            files = [fragment_of(tree, run, None) if night % 2 else tree for tree in some]
            write_update(old, path, files, run, drop=drop)
        expected = {name: entry for name, entry in expected.items() if name not in drop}
        expected |= {tree.name: (tree, run) for tree in new}

        assert open_contents(path).index.is_as_written == (form != "nt")
        found = Contents.of(read_quads(path))
        assert (found.faults(), found.settings) == ([], SETTINGS)
        assert {n: (*found.versions(n), found.time(n)) for n in found.names()} == {
            name: (tree, made.started) for name, (tree, made) in expected.items()
        }
        # Nothing is left of what was dropped, but for methods and agents.
        fresh = [q for tree, made in expected.values() for q in parsed(turtle(tree, run=made))]
        extra = {q.subject.value for q in set(read_quads(path)) - set(fresh)}
        kinds = [subject.removeprefix("urn:adfmeta:").partition("-")[0] for subject in extra]
        assert set(kinds) <= {"agent", "description", "dimension", "method", "run"}
        assert kinds.count("description") == 1 and (kinds.count("run") <= 1 or not drop)


@pytest.mark.parametrize("name", ["description.ttl", "description.hdt"])
def test_an_update_keeps_entries_of_version_1(tmp_path, name):
    before = set(read_quads(DATA / "v1" / name))
    write_update(open_contents(DATA / "v1" / name), tmp_path / name, [recorded("z.h5")], LATER)
    after = set(read_quads(tmp_path / name))
    assert before < after and read_trees(after) == [*read_trees(before), recorded("z.h5")]
    assert not Contents.of(after).faults()
    (lost,) = Contents.of(before).subjects("notes.txt")
    rest = Contents.of(quad for quad in after if not quad.subject.value.startswith(lost))
    assert "lost 1 of the 6 files" in rest.faults()[0].message


@pytest.mark.parametrize("dropped", ["notes.txt", "run.h5"])
@pytest.mark.parametrize("name", ["description.ttl", "description.hdt"])
def test_an_update_keeps_entries_of_version_2(tmp_path, name, dropped):
    old = open_contents(DATA / "v2" / name)
    write_update(old, tmp_path / name, [recorded("z.h5")], LATER, drop=[dropped])
    kept = [tree for tree in read_trees(read_quads(DATA / "v2" / name)) if tree.name != dropped]
    assert read_trees(read_quads(tmp_path / name)) == [*kept, recorded("z.h5")]
    assert not Contents.of(read_quads(tmp_path / name)).faults()


def test_an_update_does_not_hide_a_cut(tmp_path):
    text = turtle(*archive())
    (path := tmp_path / "d.ttl").write_text(text[: text.rindex("@prefix file:")], encoding="utf-8")
    before = path.read_bytes()
    with pytest.raises(AdfmetaError, match="cut off"):
        write_update(open_contents(path), path, [], LATER)
    assert path.read_bytes() == before
