"""`bind`: tie a graph to its data."""

from collections.abc import Iterable
from dataclasses import replace

import pyoxigraph as ox

from adfmeta._check.graph_sources import graph_quads
from adfmeta._check.tasks.read import user_block_digest
from adfmeta._digest.tree import Tree
from adfmeta._errors import UnverifiableError
from adfmeta._graph.description.read import read_files
from adfmeta._graph.description.statements import Index
from adfmeta._graph.live.graph import LiveGraph
from adfmeta._graph.vocabulary import is_hdf5
from adfmeta._session import call, current
from adfmeta._types import GraphSource, StrPath
from adfmeta._workers.dispatch import cores
from adfmeta.engines._base import Plan
from adfmeta.engines._registry import engine_for_iri


def bind(graph: GraphSource, data: StrPath) -> LiveGraph:
    """Tie `graph` to the file that it describes, or to the folder that its paths start from.

    `bind("run.ttl", "run.h5")["/detector/time"]` is then a node with `recorded`, `recompute()`,
    `matches()`, `open()` and `engine`. No data is read until one of them needs it.

    Args:
        graph: A description: an RDF file, a store, an rdflib graph, or what `describe` returned.
        data: The described file, or the folder that the description's paths start from.

    Returns:
        The live graph. Index it by a path or an IRI, or iterate over its nodes.

    Raises:
        AdfmetaError: The graph cannot be read, or `data` does not exist.
        UnverifiableError: The graph describes no file.
    """
    return bind_quads(graph_quads(graph, describing=False), data)


def bind_quads(quads: Iterable[ox.Quad], data: StrPath) -> LiveGraph:
    """Like `bind`, for quads that have been read."""
    index = Index(quads)
    files = read_files(index)
    if not files:
        raise UnverifiableError(
            "the graph describes no file", "Give a graph that `adfmeta describe` wrote."
        )
    return LiveGraph(index, files, data, read_data)


def read_data(canonicalization: str, path: str, plan: Plan) -> Tree:
    """On all cores, and on the command line in a worker that may crash."""
    return call(_read_here, canonicalization, path, replace(plan, jobs=cores()))


def _read_here(canonicalization: str, path: str, plan: Plan) -> Tree:
    tree = engine_for_iri(canonicalization)._read(path, replace(plan, progress=current().advance))
    if is_hdf5(canonicalization) and not plan.only:
        tree.user_block = user_block_digest(path, plan)
    return tree
