"""`adfmeta validate`."""

import json
from typing import Annotated

import typer

from adfmeta._cli.options import Agent, Json, Log, Ontologies, Reason, SourceFormat
from adfmeta._errors import AdfmetaError
from adfmeta._graph.io.formats import output_format
from adfmeta._protect import refuse_overwriting
from adfmeta._report.text import printable

_LISTED = 100  # violations of one graph; --json and --report have all


def validate(
    graphs: Annotated[
        list[str],
        typer.Argument(
            metavar="GRAPH...",
            help="RDF in any format, an ADF file, or -. With --shapes, also data.",
        ),
    ],
    shapes: Annotated[
        list[str] | None,
        typer.Option(
            "--shapes",
            metavar="FILE",
            help="Your own shapes, or profile:nexus or profile:cf-acdd. May repeat.",
        ),
    ] = None,
    ontology: Ontologies = None,
    inference: Annotated[
        str,
        typer.Option("--inference", metavar="RULES", help="classify, rdfs, owlrl or none."),
    ] = "classify",
    data: Annotated[
        str | None,
        typer.Option("--data", metavar="PATH", help="Also compare with this file or folder."),
    ] = None,
    report: Annotated[
        str | None,
        typer.Option("--report", metavar="OUT", help="Write the SHACL report as RDF; - prints it."),
    ] = None,
    as_json: Json = False,
    source_format: SourceFormat = None,
    fast: Annotated[
        bool,
        typer.Option("--fast/--no-fast", help="Use the native engine where it is installed."),
    ] = True,
    log: Log = None,
    agent: Agent = None,
    reason: Reason = None,
) -> None:
    """Check graphs or data with SHACL, and that no description was edited.

    Example: adfmeta validate run.nxs --ontology lab.ttl --shapes rules.ttl
    """
    from adfmeta._verbs.validate import validate as validate_graphs

    if report == "-" and as_json:
        raise AdfmetaError("--json and --report - would both print", "Name a file for the report.")
    if report is not None:
        output_format(report)
        refuse_overwriting(
            report, filter(None, [*graphs, *(shapes or ()), *(ontology or ()), data, log])
        )
    result = validate_graphs(
        *graphs,
        shapes=shapes or (),
        ontology=ontology or (),
        inference=inference,
        data=data,
        source_format=source_format,
        fast=fast,
        log=log,
        agent=agent,
        reason=reason,
    )
    if as_json:
        typer.echo(json.dumps(result.to_dict(), indent=2))
    else:
        for line in result._lines(_LISTED):
            typer.echo(printable(line), err=report == "-")
    if report is not None:
        result.write(report)
    raise typer.Exit(result.status.exit_code)
