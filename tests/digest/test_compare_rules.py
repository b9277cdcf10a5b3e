"""The comparison's rules one by one, on made-up trees."""

from dataclasses import replace

import pytest

from adfmeta import Finding, Status
from adfmeta._digest.compare import compare
from adfmeta._digest.tree import Attribute, Kind, Node, Tree

ROOT = Node("/", Kind.GROUP, b"r", attributes={})
DATA = Node("/x", Kind.DATASET, b"1", attributes={}, datatype="int8", shape=(2,))
UNREAD = {"problem": "no filter", "digest": None}


def tree(*nodes, findings=()):
    return Tree("f", "", "sha256", {node.path: node for node in nodes}, list(findings))


def found(old, new, part="kind"):
    """Between two states of the dataset."""
    trees = (tree(replace(ROOT), replace(DATA, **state)) for state in (old, new))
    return [getattr(finding, part) for finding in compare(*trees)]


def test_what_was_not_read_again_shows_nothing():
    assert [finding.kind for finding in compare(tree(ROOT), tree(ROOT))] == ["no-sums"]
    edited = Finding("description", "/", "it was edited")
    assert compare(tree(ROOT, findings=[edited]), tree(ROOT)) == [edited]


@pytest.mark.parametrize(
    ("old", "new", "kinds"),
    [
        ({}, {}, []),
        ({"digest": None}, {"digest": None}, ["no-sums"]),
        ({}, {"digest": None}, ["no-sums"]),
        ({"content": b"a"}, {"content": b"b"}, ["value"]),
        # What one side does not know is no change.
        ({"attributes": None}, {"attributes": {"a": Attribute("int8", (), b"a")}}, []),
        ({"datatype": None}, {}, []),
        ({}, {"datatype": None}, []),
        ({**UNREAD, "shape": None}, {}, ["no-sums"]),
        ({}, {**UNREAD, "shape": None}, ["no-sums"]),
        # What both know is one, whatever else could not be read.
        ({**UNREAD, "shape": (3,)}, {}, ["shape", "no-sums"]),
        ({}, {**UNREAD, "shape": (3,)}, ["shape", "no-sums"]),
        ({}, {"shape": None}, ["shape"]),
        # The values of another type or shape are not compared.
        ({"content": b"a"}, {"content": b"b", "datatype": "int16"}, ["type"]),
        ({"content": b"a"}, {"content": b"b", "shape": (3,)}, ["shape"]),
        # Only a scalar's digest stands for its value.
        ({"shape": ()}, {"shape": (), "digest": b"2"}, ["value"]),
        ({}, {"digest": b"2"}, ["digest"]),
    ],
)
def test_a_dataset(old, new, kinds):
    assert found(old, new) == kinds


def test_shapes_are_named():
    assert found({"shape": ()}, {"shape": None}, "message") == [
        "the shape changed from scalar to null"
    ]


@pytest.mark.parametrize(
    ("now", "change"),
    [
        (Attribute("int8", (2,), b"b"), "changed its value"),
        (Attribute("uint8", (2,), b"b"), "changed its type from int8 to uint8"),
        (Attribute("uint8", (2,), b"a"), "changed its type from int8 to uint8"),
        (Attribute("int8", (3,), b"b"), "changed its shape from (2,) to (3,)"),
        (
            Attribute("int8", (2, 1), b"a"),
            "changed its shape from (2,) to (2, 1), but not its value",
        ),
    ],
)
def test_an_attribute(now, change):
    old, new = ({"attributes": {"a": each}} for each in (Attribute("int8", (2,), b"a"), now))
    assert found(old, new, "message") == [f"attribute 'a' {change}"]


def test_a_new_object_that_cannot_be_read_is_no_loss():
    unread = Finding("unreadable", "/new", "no filter", status=Status.UNVERIFIABLE)
    assert compare(tree(ROOT), tree(replace(ROOT), findings=[unread])) == [unread]


@pytest.mark.parametrize("digest", [None, b"r"])
def test_a_groups_digest_is_not_excused_by_members_that_have_one(digest):
    old, new = replace(ROOT, digest=digest), replace(ROOT, digest=b"s")
    (finding,) = compare(tree(old, DATA), tree(new, DATA))
    assert finding.kind == ("digest" if digest else "no-sums")


def test_nor_is_a_recorded_one_by_a_member_without():
    bare = replace(DATA, digest=None)
    (finding,) = compare(tree(ROOT, bare), tree(replace(ROOT, digest=b"s"), bare))
    assert (finding.kind, finding.path) == ("digest", "/")
