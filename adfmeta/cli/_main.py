"""The `adfmeta` command. No traceback leaves it."""

import io
import os
import signal
import sys
from contextlib import suppress

from adfmeta._errors import AdfmetaError
from adfmeta._verbs._workers import isolated
from adfmeta.engines.hdf5._superblock import recognizes

_INTERRUPTED = 128 + signal.SIGINT
_PIPE_CLOSED = 141  # as a shell reports SIGPIPE
_READING_COMMANDS = ("hash", "describe", "seal", "verify", "diff")


def main() -> None:
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are removed
    try:
        code = _run(sys.argv[1:])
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


def _run(arguments: list[str]) -> int:
    with isolated() as crew:
        # Loading h5py takes as long as loading the command line, so do both at once.
        if arguments and arguments[0] in _READING_COMMANDS and _names_hdf5(arguments[1:]):
            crew.prepare("adfmeta.engines.hdf5.seal._check")
        from adfmeta.cli._app import invoke

        return invoke(arguments)


def _names_hdf5(words: list[str]) -> bool:
    """Whether the first path among `words` is an HDF5 file or a folder."""
    path = next(filter(os.path.exists, words), "")
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            return recognizes(file)
    return os.path.isdir(path)
