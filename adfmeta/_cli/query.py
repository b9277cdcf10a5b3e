"""`adfmeta query`."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from adfmeta._cli.options import Ontologies, SourceFormat
from adfmeta._errors import AdfmetaError, Status
from adfmeta._graph.io.document import Document
from adfmeta._interrupts import Interrupter
from adfmeta._protect import refuse_overwriting
from adfmeta._report.text import printable

_LISTED_NOTES = 20


def _list(wanted: bool) -> None:
    if wanted:
        from adfmeta._graph.sparql.named import named_queries

        for named in named_queries():
            binds = (f"{name}=" if must else f"[{name}=]" for name, must in named.takes.items())
            typer.echo(f"{' '.join([named.name, *binds])}\n    {named.summary}")
        raise typer.Exit(0)


def query(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE...", help="Graphs, histories, catalogues, data, a store or an endpoint."
        ),
    ] = None,
    text: Annotated[
        str | None, typer.Option("--query", "-q", metavar="TEXT", help="The query.")
    ] = None,
    file: Annotated[
        str | None, typer.Option("--file", "-f", metavar="FILE", help="A file with the query.")
    ] = None,
    named: Annotated[
        str | None, typer.Option("--named", metavar="NAME", help="A query that --list shows.")
    ] = None,
    bind: Annotated[
        list[str] | None,
        typer.Option("--bind", metavar="NAME=VALUE", help="A variable's value. May repeat."),
    ] = None,
    ontology: Ontologies = None,
    inference: Annotated[
        str | None,
        typer.Option(
            "--inference",
            metavar="RULES",
            help="classify, rdfs, owlrl or none. Default: classify with --ontology, else none.",
        ),
    ] = None,
    format: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="FORMAT",
            help="table, csv, tsv, json, or for triples an RDF format. "
            "Rows are a table on a terminal, else CSV.",
        ),
    ] = None,
    output: Annotated[
        str,
        typer.Option("--output", "-o", metavar="OUT", help="Write here, as its extension says."),
    ] = "-",
    data: Annotated[
        str | None,
        typer.Option(
            "--data", metavar="PATH", help="What adfmeta:recompute and adfmeta:matches read."
        ),
    ] = None,
    allow_service: Annotated[
        bool, typer.Option("--allow-service", help="Let SERVICE reach other servers.")
    ] = False,
    source_format: SourceFormat = None,
    print_only: Annotated[
        bool, typer.Option("--print", help="Show the query as another engine would take it.")
    ] = False,
    _: Annotated[
        bool, typer.Option("--list", callback=_list, is_eager=True, help="Show the named queries.")
    ] = False,
) -> None:
    """Ask SPARQL of descriptions, histories, data files and stores.

    Example: adfmeta query run.h5 -q 'SELECT ?path { ?x attr:unit "mAU"; adfmeta:path ?path }'
    """
    from adfmeta._verbs.query import prepare
    from adfmeta._verbs.query import query as run_query

    sources = sources or []
    if [text, file, named].count(None) != 2:
        raise AdfmetaError("one query is needed", "Give one of -q TEXT, -f FILE and --named NAME.")
    if file == "-" and "-" in sources:
        raise AdfmetaError("standard input can be read only once", "Give the query with -q.")
    format = format and format.lower()
    if format == "table" and output != "-":
        raise AdfmetaError("a table is for the terminal", "Write csv, tsv or json to a file.")
    refuse_overwriting(output, filter(None, [*sources, *(ontology or ()), file, data]))
    if file is not None:
        text = b"".join(Document(file).chunks()).decode(errors="surrogateescape")
    values = dict(_binding(pair, as_text=named is not None) for pair in bind or ())
    if print_only:
        typer.echo(prepare(text, named, values, allow_service, is_run=False)[0].portable_text())
        raise typer.Exit(0)
    with _interruptible():
        result = run_query(
            *sources,
            text=text,
            named=named,
            bind=values,
            ontology=ontology or (),
            inference=inference,
            data=data,
            allow_service=allow_service,
            source_format=source_format,
        )
    on_terminal = format is None and output == "-" and sys.stdout.isatty()
    if result._form != "ASK" and (format == "table" or (on_terminal and result._form == "SELECT")):
        typer.echo("\n".join(result._table()))
    else:
        result.write(output, format=None if format == "table" else format)
    for note in [*result.hints, *result.notes[:_LISTED_NOTES]]:
        typer.echo(printable(note), err=True)
    if len(result.notes) > _LISTED_NOTES:
        typer.echo(f"and {len(result.notes) - _LISTED_NOTES} more", err=True)
    raise typer.Exit(Status.UNVERIFIABLE.exit_code if result.notes else 0)


def _binding(pair: str, *, as_text: bool) -> tuple[str, object]:
    from adfmeta._graph.sparql.terms import read_word

    name, equals, word = pair.partition("=")
    if not (name and equals):
        raise AdfmetaError(f"--bind {pair} gives no value", "Write it as name=value.")
    return name, word if as_text else read_word(name, word)


@contextmanager
def _interruptible() -> Iterator[None]:
    """The native engine never looks for signals. Nothing is being written, so it may just end."""
    handlers = {number: signal.getsignal(number) for number in signal.valid_signals()}
    ours = {n: handler for n, handler in handlers.items() if isinstance(handler, Interrupter)}
    for number in ours:
        signal.signal(number, signal.SIG_DFL)
    try:
        yield
    finally:
        for number, handler in ours.items():
            signal.signal(number, handler)
