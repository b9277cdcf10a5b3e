"""What makes two graphs the same, whatever a store does to literals and blank nodes' labels."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cache, partial
from hashlib import sha256
from typing import Any

import pyoxigraph as ox

from adfmeta._graph.vocabulary import XSD, shorten

_KEPT_AS_WRITTEN = {XSD + "string", XSD + "base64Binary"}
# Exact canonical labels take minutes for a list of a few thousand equal items.
_BLANK_NODE_DEPTH = 16


def content_digest(triples: Iterable[ox.Triple]) -> str:
    """Different graphs never share it. Blank nodes are numbered as they come."""
    numbers: dict[ox.BlankNode, int] = {}

    def text(term: Any) -> str:
        is_blank = type(term) is ox.BlankNode
        return f"_:{numbers.setdefault(term, len(numbers))}" if is_blank else str(term)

    lines = sorted(f"{text(s)} {p} {text(o)} .\n" for s, p, o in triples)
    return sha256("".join(lines).encode()).hexdigest()


def differences(
    ours: Sequence[ox.Triple], theirs: Sequence[ox.Triple], *, datatypes: bool = True
) -> tuple[list[str], list[str]]:
    """The statements that only we have, and that only they have.

    Without `datatypes`, a number or time may come back as a wider type, as xsd:int does.
    """
    first, second = _statements(ours, datatypes), _statements(theirs, datatypes)
    return sorted((first - second).elements()), sorted((second - first).elements())


def retyped(triples: Iterable[ox.Triple]) -> list[str]:
    """Each datatype that Oxigraph would change, such as "xsd:int as xsd:integer"."""
    samples = {o.datatype: o for *_, o in triples if type(o) is ox.Literal}
    pairs = ((old.value, _as_stored(sample).datatype.value) for old, sample in samples.items())
    return sorted(f"{shorten(old)} as {shorten(new)}" for old, new in pairs if old != new)


def _statements(triples: Sequence[ox.Triple], datatypes: bool) -> Counter[str]:
    value = cache(partial(_by_value, datatypes=datatypes))
    rows = {(str(s), str(p), value(o) if type(o) is ox.Literal else str(o)) for s, p, o in triples}
    labels = _labels([row for row in rows if "_" in (row[0][0], row[2][0])])
    return Counter(f"{labels.get(s, s)} {p} {labels.get(o, o)}" for s, p, o in rows)


def _by_value(literal: ox.Literal, datatypes: bool) -> str:
    if literal.language or literal.datatype.value in _KEPT_AS_WRITTEN:
        return str(literal)
    kept = _as_stored(literal)
    if datatypes:
        return str(ox.Literal(kept.value, datatype=literal.datatype))
    is_whole = kept.datatype.value == XSD + "decimal" and "." not in kept.value
    return f'"{kept.value}"^^<{XSD}integer>' if is_whole else str(kept)


def _as_stored(literal: ox.Literal) -> ox.Literal:
    store = ox.Store()  # which keeps numbers and times as values
    store.add(ox.Quad(literal.datatype, literal.datatype, literal))
    kept = next(iter(store)).object
    assert isinstance(kept, ox.Literal)
    return kept


def _labels(rows: list[tuple[str, str, str]]) -> dict[str, str]:
    """Name each blank node for what surrounds it."""
    labels = {term: "_:" for row in rows for term in row if term.startswith("_:")}
    for _ in range(_BLANK_NODE_DEPTH):
        around = defaultdict(list)
        for s, p, o in rows:
            around[s].append(f"{p} {labels.get(o, o)}")
            around[o].append(f"{labels.get(s, s)} {p}")
        kinds = len(set(labels.values()))
        labels = {
            node: "_:" + sha256("\n".join([label, *sorted(around[node])]).encode()).hexdigest()[:24]
            for node, label in labels.items()
        }
        if len(set(labels.values())) == kinds:
            break
    return labels
