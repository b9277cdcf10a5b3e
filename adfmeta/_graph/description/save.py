"""Saving a description's Turtle in any format."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TYPE_CHECKING

from adfmeta._graph.io.formats import HDT, TURTLE, Format, output_format
from adfmeta._graph.io.save import open_output, write_quads
from adfmeta._graph.vocabulary import ADFMETA
from adfmeta._types import StrPath

if TYPE_CHECKING:
    from adfmeta.hdt._writer import Builder

AS_WRITTEN = ADFMETA + "asWritten"  # in an HDT header: the description is as `describe` wrote it
_TRIPLES_AT_ONCE = 8192


def write_description(
    turtle: Iterable[bytes], output: StrPath, *, format: str | Format | None = None
) -> None:
    """Write what `describe_turtle` gave to a path or "-", in any format."""
    format = output_format(output, format)
    if format is TURTLE:
        with open_output(output) as stream:
            stream.writelines(turtle)
    elif format is HDT:
        write_hdt(turtle, output)
    else:
        from adfmeta._graph.io.load import read_own_turtle

        write_quads(read_own_turtle(turtle), output, format=format)


def write_hdt(
    turtle: Iterable[bytes],
    output: StrPath,
    *,
    onto: "Builder | None" = None,
    is_as_written: bool = True,
) -> None:
    """Write what `describe_turtle` gave as HDT, with the triples that `onto` holds."""
    import pyoxigraph as ox

    from adfmeta._graph.io.load import read_own_turtle
    from adfmeta.hdt._bulk import write_from_ntriples

    def ntriples(quads: Iterator[ox.Quad]) -> Iterator[bytes]:
        while text := ox.serialize(islice(quads, _TRIPLES_AT_ONCE), format=ox.RdfFormat.N_TRIPLES):
            yield text

    mark = AS_WRITTEN if is_as_written else None
    with open_output(output) as stream:
        write_from_ntriples(ntriples(read_own_turtle(turtle)), stream, onto=onto, mark=mark)
