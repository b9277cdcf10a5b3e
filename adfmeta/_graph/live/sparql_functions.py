"""The SPARQL functions that read a live graph's data."""

import base64
from collections.abc import Callable
from typing import Any

import pyoxigraph as ox

from adfmeta._digest.tree import Tree, ancestors
from adfmeta._errors import AdfmetaError, UnverifiableError
from adfmeta._graph.live.data_files import BoundFile
from adfmeta._graph.live.graph import LiveGraph
from adfmeta._graph.live.node import LiveNode
from adfmeta._graph.vocabulary import ADFMETA, XSD


def sparql_functions(
    live: LiveGraph, problems: list[BaseException] | None = None
) -> dict[ox.NamedNode, Callable[..., Any]]:
    """adfmeta:recompute and adfmeta:matches. Each leaves its result unbound where it has none.

    pyoxigraph drops what a function raises, so that is added to `problems`, once each: an
    AdfmetaError says why a result is unbound, and anything else is for the caller to raise.
    """
    read = _RecentReads().read
    found = [] if problems is None else problems
    reported: set[str] = set()

    def function(answer: Callable[[LiveNode], ox.Literal]) -> Callable[..., ox.Literal | None]:
        def call(*terms: Any) -> ox.Literal | None:
            if found and not isinstance(found[-1], AdfmetaError):
                return None
            try:
                subject = getattr(terms[0], "value", None) if len(terms) == 1 else None
                if subject not in live._owners:
                    raise UnverifiableError(
                        f"{', '.join(map(str, terms))} is no digest of a described file",
                        "Pass one digest, or a file, object or hash dataset that has one.",
                    )
                return answer(live._node(subject))
            except BaseException as error:
                if repr(error) not in reported:
                    reported.add(repr(error))
                    found.append(error)
                return None

        return call

    def recompute(node: LiveNode) -> ox.Literal:
        value = base64.b64encode(node._value_in(read(node._bound, node.path))).decode()
        return ox.Literal(value, datatype=ox.NamedNode(XSD + "base64Binary"))

    def matches(node: LiveNode) -> ox.Literal:
        return ox.Literal(node._matches(read, _refuse_uncovered))

    return {
        ox.NamedNode(ADFMETA + "recompute"): function(recompute),
        ox.NamedNode(ADFMETA + "matches"): function(matches),
    }


def _refuse_uncovered(note: str) -> None:
    raise UnverifiableError(note, "The rest matches. Ask about the file that holds the data.")


class _RecentReads:
    """A query asks of a group, then of its members, and of each with both functions."""

    _FILES = 16

    def __init__(self) -> None:
        self._files: dict[BoundFile, tuple[object, dict[str, Tree]]] = {}

    def read(self, file: BoundFile, path: str) -> Tree:
        stamp = file.stamp()
        last_stamp, trees = self._files.pop(file, (None, {}))
        if stamp != last_stamp:
            trees = {}
        self._files[file] = stamp, trees
        if len(self._files) > self._FILES:
            del self._files[next(iter(self._files))]
        for top in path, *ancestors(path):
            if top in trees:
                return trees[top]
        trees[path] = file.read(path)
        return trees[path]
