"""What an ontology of 1,000 classes adds to the time of `validate`."""

import sys
from collections.abc import Iterator
from pathlib import Path

import h5py

from adfmeta import describe
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.io.turtle import prefix_lines
from adfmeta._graph.validation.shacl_engines import has_native_engine
from benchmarks.harness import ADFMETA, Figure, command, in_turns, speed_up, time_ratio

_PREFIXES = "@prefix : <urn:x:> .\n" + prefix_lines("attr", "hdf", "member", "owl", "rdfs", "sh")
_CLASSES = 1000
_TRIPLES_PER_GROUP = 35
# Without the ontology, only the first target selects nodes.
_RULES = """
[] sh:targetClass hdf:Dataset ; sh:property [ sh:path attr:units ; sh:minCount 1 ] .
[] sh:targetClass :C0 ; sh:property [ sh:path (member:data :unit) ; sh:minCount 1 ] .
[] sh:targetClass :Counter ; sh:property [ sh:path member:data ; sh:class :Counts ] .
"""


def run(folder: Path) -> Iterator[Figure]:
    work = "`validate` with `fast`, a million triples, 1,000 classes"
    if not has_native_engine():
        yield Figure(work, "the extra `fast` is absent")
        return
    rules, ontology = folder / "rules.ttl", folder / "ontology.ttl"
    rules.write_text(_PREFIXES + _RULES)
    ontology.write_text(_PREFIXES + _ontology(_CLASSES))
    plain = ADFMETA, "validate", "--shapes", rules
    ours = *plain, "--ontology", ontology

    large, large_size = _description(folder, 1_000_000, _CLASSES)
    with_it, without = in_turns([*ours, large], [*plain, large], repeats=2)
    yield time_ratio(work, with_it.seconds, "without the ontology", without.seconds)

    medium, medium_size = _description(folder, 100_000, _CLASSES)
    first = command(*ours, medium).seconds / medium_size * 1e6
    second = with_it.seconds / large_size * 1e6
    yield Figure(
        "the same, for each triple",
        f"{second:.1f} µs",
        f"100,000 triples: {first:.1f} µs",
        f"{second / first:.2f} x the cost",
    )

    small, _ = _description(folder, 5_000, 100)
    ontology.write_text(_PREFIXES + _ontology(100))
    peer = sys.executable, "-m", "pyshacl", "-s", rules, "-e", ontology, "-i", "owlrl", small
    yield speed_up(
        "`validate` with `fast`, 5,000 triples, 100 classes",
        command(*ours, small).seconds,
        "pyshacl with owlrl",
        command(*peer, repeats=1).seconds,
    )


def _ontology(classes: int) -> str:
    """A tree with three children to a class, each defined by an attribute, and one more kind."""
    axioms = [
        "attr:units rdfs:subPropertyOf :unit .",
        ':Counts owl:equivalentClass [ owl:onProperty :unit ; owl:hasValue "counts" ] .',
        ":Counter owl:equivalentClass [ owl:intersectionOf (",
        "    :C1 [ owl:onProperty member:data ; owl:someValuesFrom :Counts ] ) ] .",
    ]
    for n in range(1, classes):
        definition = f'[ owl:onProperty attr:kind ; owl:hasValue "kind {n}" ]'
        axioms.append(
            f":C{n} rdfs:subClassOf :C{(n - 1) // 3} ; owl:equivalentClass {definition} ."
        )
    return "\n".join(axioms)


def _description(folder: Path, triples: int, classes: int) -> tuple[Path, int]:
    """Of a file whose groups are of all the classes, with about so many triples, and how many."""
    data, graph = folder / f"{triples}.h5", folder / f"{triples}.ttl"
    with h5py.File(data, "w") as file:
        for number in range(triples // _TRIPLES_PER_GROUP):
            group = file.create_group(f"{number // 100}/{number}")
            group.attrs["kind"] = f"kind {1 + number % (classes - 1)}"
            group.create_dataset("data", data=[number, 0]).attrs["units"] = "counts"
    describe(data, output=graph, metadata=True)
    return graph, sum(1 for _ in read_quads(graph))
