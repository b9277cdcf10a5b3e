"""The `adfmeta` command. No traceback leaves it."""

import gc
import io
import os
import signal
import sys
import warnings
from contextlib import suppress

from adfmeta._verbs._child import OBJECTS_BETWEEN_COLLECTIONS, Interrupter, explained
from adfmeta._verbs._workers import isolated
from adfmeta.engines.hdf5._superblock import recognizes
from adfmeta.report._text import printable

_INTERRUPTED = 128 + signal.SIGINT
_PIPE_CLOSED = 141  # as a shell reports SIGPIPE
_READING_COMMANDS = ("hash", "describe", "seal", "verify", "diff")


def main() -> None:
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    _prepare_streams()
    warnings.showwarning = _show_warning
    interrupt = Interrupter()
    for name in "SIGINT", "SIGTERM", "SIGHUP":  # all unwind, so that drafts are removed
        number = getattr(signal, name, None)
        if number and signal.getsignal(number) is not signal.SIG_IGN:  # as nohup leaves it
            signal.signal(number, interrupt)
    message = ""
    try:
        code = _run(sys.argv[1:])
        sys.stdout.flush()
    except KeyboardInterrupt:
        code, message = _INTERRUPTED, "adfmeta: interrupted\n"
    except BrokenPipeError:
        code = _PIPE_CLOSED
    except Exception as error:
        known = explained(error)
        code, message = known.status.exit_code, f"adfmeta: {printable(str(known))}\n"
    for stream, text in (sys.stdout, ""), (sys.stderr, message):
        try:
            stream.write(text)
            stream.flush()
        except OSError:  # Python would try again as it ends, and change the exit code
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    gc.freeze()  # or Python would search all its modules for garbage as it ends
    sys.exit(code)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"adfmeta: note: {printable(str(message))}", file=sys.stderr)


def _prepare_streams() -> None:
    """A closed stream's number must not go to a data file. Results still fail to be written."""
    if sys.stdin is None:
        os.open(os.devnull, os.O_RDONLY)
    if sys.stdout is None:
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    if sys.stderr is None:
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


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
