"""The commands, put together."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from typing import Annotated, Any, get_type_hints

import typer
from typer.core import TyperCommand, TyperGroup

from adfmeta._errors import Status
from adfmeta._platform import expand_wildcards
from adfmeta._version import __version__

# Each is a function, or a Typer of subcommands, in the module of the same name.
COMMANDS = (
    "hash",
    "describe",
    "seal",
    "unseal",
    "verify",
    "repair",
    "archive",
    "sign",
    "diff",
    "validate",
    "query",
    "convert",
    "export",
    "demo",
)
_CONVERTERS: dict[Any, Callable[[Any], object]] = {
    hint: convert
    for kind, convert in ((str, str), (int, int), (float, float), (list[str], list))
    for hint in (kind, kind | None)
}


class _Group(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _spare_pydantic(self, ctx)
        return super().parse_args(ctx, args)


class _Command(TyperCommand):
    """Expands wildcards, and shows arguments without typer's braces and Python types."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _spare_pydantic(self, ctx)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        # Only arguments are paths for sure. An option's value may be a pattern or a query.
        for parameter in self.params:
            words = ctx.params.get(parameter.name)
            if parameter.param_type_name == "argument" and parameter.nargs == -1 and words:
                ctx.params[parameter.name] = [p for word in words for p in expand_wildcards(word)]
        return super().invoke(ctx)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(name for name, _ in self._arguments())]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        options = [p for p in self.get_params(ctx) if p.param_type_name == "option"]
        with formatter.section("Arguments"):
            formatter.write_dl(self._arguments())
        with formatter.section("Options"):
            formatter.write_dl([option.get_help_record(ctx) for option in options])

    def _arguments(self) -> list[tuple[str, str]]:
        arguments: list[Any] = [p for p in self.params if p.param_type_name == "argument"]
        return [(argument.metavar, argument.help) for argument in arguments]


def _spare_pydantic(command: Any, ctx: Any) -> None:
    """typer converts all but flags with pydantic, which takes as long to load as adfmeta."""
    hints = get_type_hints(command.callback) if command.callback else {}
    for parameter in command.get_params(ctx):
        if parameter.name == "help":
            parameter.default = False
        elif (convert := _CONVERTERS.get(hints.get(parameter.name))) and not parameter.callback:
            parameter.process_value = partial(_value_of, parameter, convert)


def _value_of(parameter: Any, convert: Callable[[Any], object], ctx: Any, value: Any) -> object:
    """A parameter's value. One that is missing or wrong is left to typer, which says so."""
    if value not in (None, ()):
        with suppress(ValueError):
            return convert(value)
    elif not parameter.required:
        return value
    return type(parameter).process_value(parameter, ctx, value)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"adfmeta {__version__}")
        raise typer.Exit


def _adfmeta(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Prove that scientific data is still what it was, or say exactly what changed.

    Exit codes: 0 intact, 1 damaged, 2 error, 3 unverifiable.

    Example: adfmeta demo
    """


def _program(names: list[str]) -> Any:
    """The command line, with only these commands."""
    app = typer.Typer(
        cls=_Group,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_adfmeta)
    for name in names:
        command = getattr(import_module(f"adfmeta._cli.{name}"), name)
        if isinstance(command, typer.Typer):
            for member in command.registered_commands:
                member.cls = _Command
            app.add_typer(command, name=name, cls=_Group)
        else:
            app.command(cls=_Command)(command)
    return typer.main.get_command(app)


def invoke(arguments: list[str]) -> int:
    """Run a command and return its exit code. typer's handler would make a closed pipe exit 1."""
    # Building all commands takes much longer than building the one that is named.
    command = _program([name for name in COMMANDS if name in arguments[:1]] or list(COMMANDS))
    try:
        with command.make_context("adfmeta", arguments) as context:
            command.invoke(context)
    except typer.Exit as ending:
        return ending.exit_code
    except Exception as error:
        if not hasattr(error, "show"):  # as click's usage errors have
            raise
        error.show()
        return Status.ERROR.exit_code
    return 0
