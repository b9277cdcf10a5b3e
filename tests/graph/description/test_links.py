"""Links and mappings lead to the nodes of the files that a description holds."""

from dataclasses import replace
from datetime import timedelta

import pytest
from graph.samples import RUN, sample_tree

from adfmeta._graph.description.contents import Contents, Settings, open_contents
from adfmeta._graph.description.save import write_description
from adfmeta._graph.description.update import write_update
from adfmeta._graph.description.write import describe_turtle
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.vocabulary import ADFMETA

NAMES = ["top.h5", "a/raw.h5", "a/part0.h5", "a/part1.h5", "a/part3.h5", "b/raw.h5"]


def linking(*others):
    tree = sample_tree("a/view.h5")
    tree.nodes["/other"].other_files = others
    return tree


def targets(path):
    quads = list(read_quads(path))
    contents = Contents.of(quads)
    assert not contents.faults()
    names = {contents.summary(name).iri: name for name in contents.names()}
    links = [quad for quad in quads if quad.predicate.value == ADFMETA + "leadsTo"]
    assert all(contents.index.values(q.subject.value, "adfmeta:path") == ("/other",) for q in links)
    return sorted(names[quad.object.value] for quad in links)


@pytest.mark.parametrize(
    ("stored", "expected"),
    [
        ("raw.h5", ["a/raw.h5"]),
        ("../b/raw.h5", ["b/raw.h5"]),
        ("..\\top.h5", ["top.h5"]),
        ("/mnt/archive/archive/b/raw.h5", ["b/raw.h5"]),
        ("D:\\elsewhere\\raw.h5", ["a/raw.h5"]),
        ("part%b.h5", ["a/part0.h5", "a/part1.h5"]),
        ("../../top.h5", []),
        ("absent.h5", []),
    ],
)
def test_a_stored_path_finds_its_file(tmp_path, stored, expected):
    trees = [linking(stored), *map(sample_tree, NAMES)]
    write_description(
        describe_turtle(trees, RUN, None, Settings(folder="archive")), tmp_path / "d.nt"
    )
    assert targets(tmp_path / "d.nt") == expected


@pytest.mark.parametrize("form", ["ttl", "nt", "hdt"])
def test_a_kept_link_follows_its_file_through_updates(tmp_path, form):
    path = tmp_path / f"d.{form}"
    write_description(describe_turtle([linking("raw.h5")], RUN), path)
    nights = [
        ([sample_tree("a/raw.h5")], [], ["a/raw.h5"]),
        ([sample_tree("new.h5")], [], ["a/raw.h5"]),
        ([sample_tree("a/raw.h5", blocks=4)], ["a/raw.h5"], ["a/raw.h5"]),
        ([], ["a/raw.h5"], []),
    ]
    for night, (new, drop, expected) in enumerate(nights, 1):
        run = replace(RUN, started=RUN.started + timedelta(night))
        write_update(open_contents(path), path, new, run, drop=drop)
        assert targets(path) == expected
