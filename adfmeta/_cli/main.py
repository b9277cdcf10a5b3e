"""The `adfmeta` command. It shows a traceback only under ADFMETA_DEBUG=1."""

import codecs
import gc
import io
import os
import signal
import sys
import warnings
from contextlib import suppress

from adfmeta._errors import AdfmetaError, Unexpected, explained
from adfmeta._interrupts import INTERRUPTED, Interrupter
from adfmeta._platform import standard_stream
from adfmeta._workers.pool import OBJECTS_BETWEEN_COLLECTIONS, SMALL_FILE, WorkerPool, is_debugging

_PIPE_CLOSED = 141  # as a shell reports SIGPIPE
_TREE_LINES = str.maketrans("├└│─", "|`|-")
_READING_COMMANDS = ("hash", "describe", "seal", "verify", "diff")


def main() -> None:
    """Run the command in `sys.argv`, and end the process with its exit code."""
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    _prepare_streams()
    warnings.showwarning = _show_warning
    interrupt = Interrupter()
    failure: AdfmetaError | None = None
    try:
        try:
            interrupt.handle(*_heeded_signals())
            code = _run(sys.argv[1:])
            sys.stdout.flush()
        finally:
            interrupt.unwound = True
    except KeyboardInterrupt:
        _show_traceback()
        code = INTERRUPTED
    except BrokenPipeError:
        code = _PIPE_CLOSED
    except Exception as error:
        _show_traceback()
        failure = explained(error)
        code = failure.status.exit_code
    message = f"adfmeta: {_printable(failure)}\n" if failure else ""
    if interrupt.received:  # whatever became of it on the way, the outcome cannot be trusted
        foreseen = "" if isinstance(failure, Unexpected) else message
        code, message = INTERRUPTED, f"{foreseen}adfmeta: interrupted\n"
    for stream, text in (sys.stdout, ""), (sys.stderr, message):
        try:
            stream.write(text)
            stream.flush()
        except OSError:  # Python would try again as it ends, and change the exit code
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    if interrupt.received:  # a module that was half imported can crash as Python ends
        os._exit(code)
    gc.freeze()  # or Python would search all its modules for garbage as it ends
    sys.exit(code)


def _show_traceback() -> None:
    if is_debugging():
        sys.excepthook(*sys.exc_info())


def _heeded_signals() -> list[int]:
    """One that is ignored, as nohup leaves SIGHUP, stays so."""
    numbers = [getattr(signal, name, 0) for name in ("SIGINT", "SIGTERM", "SIGHUP")]
    return [n for n in numbers if n and signal.getsignal(n) is not signal.SIG_IGN]


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"adfmeta: note: {_printable(message)}", file=sys.stderr)


def _printable(message: object) -> str:
    from adfmeta._report.text import printable

    return printable(str(message))


def _prepare_streams() -> None:
    """A closed stream's number must not go to a data file. Results still fail to be written."""
    if sys.stdin is None:
        os.open(os.devnull, os.O_RDONLY)
    if sys.stdout is None:
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    if sys.stderr is None:
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
    codecs.register_error("adfmeta", _in_ascii)
    for name in "stdout", "stderr":
        if isinstance(stream := getattr(sys, name), io.TextIOWrapper):
            setattr(sys, name, stream := standard_stream(stream))
            stream.reconfigure(errors="adfmeta")


def _in_ascii(error: UnicodeError) -> tuple[str, int]:
    """What a stream's encoding lacks: the lines of a tree as look-alikes, the rest as escapes."""
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(_TREE_LINES)
    return text.encode("ascii", "backslashreplace").decode(), error.end


def _run(arguments: list[str]) -> int:
    pool = WorkerPool()
    try:
        # A worker takes as long to load as the command line, so do both at once.
        if arguments and arguments[0] in _READING_COMMANDS:
            for module in _modules_of_first_workers(arguments):
                pool.prepare(module)
        from adfmeta._cli.app import invoke
        from adfmeta._session import Session, within

        with within(Session(pool)):
            return invoke(arguments)
    finally:
        pool.dismiss()


def _modules_of_first_workers(words: list[str]) -> list[str]:
    """For each worker that will surely be needed, the module that takes it longest to load."""
    if buckets := [word for word in words if word.startswith("s3://")]:
        return ["adfmeta._files.remote.s3"] * (1 + any(url.endswith("/") for url in buckets))
    paths = list(filter(os.path.exists, words[1:]))
    options = {word.partition("=")[0] for word in words}
    is_by_bytes = "--against" in options and not options & {"--deep", "--only"}
    is_bag = any(os.path.isfile(os.path.join(path, "bagit.txt")) for path in paths)
    if words[0] == "verify" and (is_by_bytes or is_bag):
        count = 2 if any(map(os.path.isdir, paths)) else int(not _is_one_small_file(words[1:]))
        return ["adfmeta._check.tasks.verify"] * count
    if paths and (os.path.isdir(paths[0]) or _starts_as_hdf5(paths[0])):
        return ["adfmeta.engines._hdf5.seal.verify"]
    return []


def _is_one_small_file(words: list[str]) -> bool:
    with suppress(OSError):
        return "".join(words[1:]).startswith("-") and os.path.getsize(words[0]) < SMALL_FILE
    return False


def _starts_as_hdf5(path: str) -> bool:
    """Only a guess, for which the engines would take too long to load."""
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            return file.read(4) == b"\x89HDF"
    return False
