"""`adfmeta convert`."""

from typing import Annotated

import typer

from adfmeta._cli.options import SourceFormat
from adfmeta._graph.io.formats import FORMAT_NAMES


def convert(
    source: Annotated[
        str, typer.Argument(metavar="IN", help="A graph, an ADF or HDF5 file, or - to read a pipe.")
    ],
    output: Annotated[
        str,
        typer.Argument(
            metavar="OUT",
            help="Ends in .ttl, .nt, .nq, .trig, .jsonld, .rdf or .hdt, then .gz to compress. "
            "- prints Turtle. .sha256 makes a description a list for sha256sum -c.",
        ),
    ],
    format: Annotated[
        str | None,
        typer.Option("--format", metavar="FORMAT", help=f"What to write: {FORMAT_NAMES}, sha256."),
    ] = None,
    source_format: SourceFormat = None,
    merge: Annotated[bool, typer.Option("--merge", help="Join named graphs into one.")] = False,
) -> None:
    """Convert between RDF formats, HDT among them. Literals stay as they were written.

    Example: adfmeta convert run.ttl run.hdt
    """
    from adfmeta._verbs.convert import convert as convert_graph

    convert_graph(source, output, format=format, source_format=source_format, merge=merge)
    raise typer.Exit(0)
