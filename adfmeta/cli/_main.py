"""The `adfmeta` command. No traceback leaves it."""

import io
import os
import signal
import sys
from contextlib import suppress
from typing import Annotated

import typer

from adfmeta._errors import AdfmetaError
from adfmeta._version import __version__
from adfmeta.cli import _convert, _export, _files, _query, _validate

_INTERRUPTED = 128 + signal.SIGINT
_PIPE_CLOSED = 141  # as a shell reports SIGPIPE

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for command in (
    _files.hash,
    _files.describe,
    _files.seal,
    _files.verify,
    _files.diff,
    _validate.validate,
    _query.query,
    _convert.convert,
    _export.export,
    _files.demo,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"adfmeta {__version__}")
        raise typer.Exit


@app.callback()
def _adfmeta(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Prove that HDF5 and ADF data is still what it was, or say exactly what changed.

    Exit codes: 0 intact, 1 damaged, 2 error, 3 unverifiable.

    Example: adfmeta demo
    """


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are removed
    try:
        code = _run()
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("adfmeta: interrupted", file=sys.stderr)
        code = _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = _PIPE_CLOSED
    except Exception as error:
        from adfmeta._verbs._child import unexpected
        from adfmeta.report._text import printable

        known = error if isinstance(error, AdfmetaError) else unexpected(error)
        print(f"adfmeta: {printable(str(known))}", file=sys.stderr)
        code = known.status.exit_code
    with suppress(OSError):
        sys.stdout.flush()
    sys.exit(code)


def _run() -> int:
    """Calls the command past typer's own handler, which would turn a closed pipe into exit 1."""
    from adfmeta._verbs._workers import isolated

    command = typer.main.get_command(app)
    try:
        with isolated(), command.make_context("adfmeta", sys.argv[1:]) as context:
            command.invoke(context)
    except typer.Exit as ending:
        return ending.exit_code
    except Exception as error:
        if not hasattr(error, "show"):  # as click's usage errors have
            raise
        error.show()
        return AdfmetaError.status.exit_code
    return 0
