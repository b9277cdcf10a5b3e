"""`adfmeta export`."""

from typing import Annotated

import typer

from adfmeta._errors import Status
from adfmeta._limits import HTTP_TIMEOUT


def export(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE...", help="Descriptions, histories, or data to describe."),
    ],
    to: Annotated[
        str,
        typer.Option(
            metavar="URL-or-FOLDER",
            help="A Graph Store Protocol URL in full, or a folder for an embedded store.",
        ),
    ],
    graph: Annotated[
        str | None,
        typer.Option(metavar="IRI", help="Replace this one graph with all the sources."),
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Read each graph back and compare it.")
    ] = False,
    replace: Annotated[
        bool, typer.Option("--replace", help="Let named graphs replace others; send all again.")
    ] = False,
    metadata: Annotated[
        bool, typer.Option("--metadata", help="Describe data files with their attribute values.")
    ] = False,
    timeout: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long to wait for the server.")
    ] = HTTP_TIMEOUT,
) -> None:
    """Put descriptions and histories into a triple store. Only what is new is sent.

    A server's account comes from ADFMETA_STORE_USER and ADFMETA_STORE_PASSWORD,
    or from ADFMETA_STORE_TOKEN.

    Example: adfmeta export run.ttl --to http://localhost:7878/store --check
    """
    from adfmeta._verbs.export import Export

    run = Export(to, graph, check, replace, metadata, timeout)
    for done in run.each(sources):
        typer.echo(f"{done.graph}  {done.triples} triples{', read back' if check else ''}")
    raise typer.Exit(Status.UNVERIFIABLE.exit_code if run.faults else 0)
