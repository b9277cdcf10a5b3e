"""`adfmeta sign`."""

from typing import Annotated

from typer import Argument, Exit, Option

from adfmeta._cli import options as shared


def sign(
    path: Annotated[
        str,
        Argument(metavar="FILE", help="A description, a checksum list, a history or a catalogue."),
    ],
    key: Annotated[
        str,
        Option("--key", metavar="KEY", help="A private SSH key, or the public one of an agent's."),
    ],
    as_json: shared.Json = False,
) -> None:
    """Vouch for a record with an SSH key, in FILE.sig.

    Example: adfmeta sign run.ttl --key ~/.ssh/id_ed25519
    """
    from adfmeta._cli.printer import Printer
    from adfmeta._verbs.sign import sign as sign_file

    with Printer(as_json=as_json, success="signed") as printer:
        printer.add(sign_file(path, key=key).files[0])
    raise Exit(printer.exit_code)
