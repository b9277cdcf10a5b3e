"""What the user's shapes could not see. A check that checked nothing must not pass."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import pyoxigraph as ox

from adfmeta._digest.outcome import counted
from adfmeta._digest.rules import ARRAY_FORMATS
from adfmeta._digest.tree import Kind
from adfmeta._errors import Status
from adfmeta._graph.description.read import Described
from adfmeta._graph.description.statements import Index
from adfmeta._graph.validation.result import Violation
from adfmeta._graph.vocabulary import HDF, RDF, SH, XSD, is_value_term, shorten

_NAMED = 10


def unchecked(message: str, **place: str | None) -> Violation:
    """A finding that something was not checked. `place` has fields of Violation."""
    return Violation("unchecked", message, status=Status.UNVERIFIABLE, **place)


NO_TARGET = unchecked("None of your shapes targets a node of this graph, so they checked nothing.")


def outside_data(nodes: Iterable[str], data: Index) -> set[str]:
    """Those of `nodes` that the data does not name."""
    unsaid = {node for node in nodes if not data.says_anything_of(node)}
    return unsaid.difference(data.referrers()) if unsaid else unsaid


def idle_note(idle: list[str]) -> str:
    """The note that names the shapes without a node to check."""
    more = f" and {len(idle) - _NAMED:,} more" if idle[_NAMED:] else ""
    return f"{counted(len(idle), 'shape')} had no node to check: {', '.join(idle[:_NAMED])}{more}"


def decimals_for_floats(shapes: Iterable[ox.Triple], terms: Collection[str]) -> Iterator[str]:
    """A note, since sh:hasValue and sh:in compare terms, and 1.5 is not the term 1.5e0."""
    for _, predicate, value in shapes if any(map(is_value_term, terms)) else ():
        is_decimal = type(value) is ox.Literal and value.datatype.value == XSD + "decimal"
        if is_decimal and predicate.value in (SH + "hasValue", RDF + "first"):
            number = value.value
            yield f"in sh:hasValue and sh:in, {number} matches no float of a file. Write {number}e0"
            return


def lacking_values(files: list[Described], terms: Collection[str]) -> Violation | None:
    """A finding if the shapes need values, and a file was described without them."""
    needed = sorted(filter(is_value_term, terms))
    bare = [
        f.tree for f in files if f.tree.canonicalization in ARRAY_FORMATS and not f.tree.has_values
    ]
    if not (needed and bare):
        return None
    others = f" and {counted(len(bare) - 1, 'other file')}" if bare[1:] else ""
    return unchecked(
        f"Your shapes were not run. They rest on {shorten(needed[0])}, and the description of "
        f"{bare[0].name}{others} holds no values. Describe again with --metadata, or validate "
        "the data itself."
    )


def unseen_parts(
    index: Index, files: list[Described], terms: Collection[str]
) -> Iterator[Violation]:
    """Files and objects that the shapes could not look into, and values that were left out."""
    needs_values = any(map(is_value_term, terms))
    looks_inside = needs_values or any(term.startswith(HDF) for term in terms)
    for file in files:
        top = file.tree.nodes["/"]
        has_no_values = not (file.tree.has_values or file.tree.canonicalization in ARRAY_FORMATS)
        is_opaque = top.kind in (Kind.BYTES, Kind.SYMLINK) or (needs_values and has_no_values)
        if looks_inside and is_opaque and top.kind is not Kind.UNKNOWN:
            message = "Your shapes could not look into this file: adfmeta has no values from it."
            yield unchecked(message, node=file.subject, file=file.tree.name, path="/")
        for subject, path in file.paths.items():
            node = file.tree.nodes[path]
            place = {"node": subject, "file": file.tree.name, "path": path}
            lacks_members = node.kind in (Kind.UNKNOWN, Kind.GROUP) and node.problem
            if lacks_members or (needs_values and node.problem and node.attributes is None):
                yield unchecked(f"Your shapes could not see all of it: {node.problem}", **place)
            for omitted in index.values(subject, "adfmeta:omits"):
                if omitted in terms and is_value_term(omitted):
                    message = "Your shapes could not see this value, which the graph leaves out."
                    yield unchecked(message, predicate=shorten(omitted), **place)


def in_doubt(findings: list[Violation]) -> Iterator[Violation]:
    """The findings, with no value called missing that may only have been left out."""
    left_out = {(v.file, v.predicate, v.node) for v in findings if v.kind == "unchecked"}
    in_file = {(file, predicate) for file, predicate, _ in left_out if predicate}
    for found in findings:
        steps, _, last = (found.predicate or "").rpartition("/")
        is_unseen = (found.file, last) in in_file if steps else False
        is_unseen |= bool(last) and (found.file, last, found.node) in left_out
        is_about_absence = found.kind == "shacl" and found.value is None
        if is_unseen and is_about_absence and found.status is Status.DAMAGED:
            found = replace(found, status=Status.UNVERIFIABLE)
        yield found
