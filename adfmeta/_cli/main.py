"""The `adfmeta` command. It shows a traceback only under ADFMETA_DEBUG=1."""

import codecs
import gc
import io
import os
import re
import signal
import sys
import warnings
from contextlib import ExitStack, suppress

from adfmeta._errors import AdfmetaError, Unexpected, explained
from adfmeta._interrupts import INTERRUPTED, Interrupter
from adfmeta._platform import standard_stream
from adfmeta._report.text import printable
from adfmeta._session import Session, within
from adfmeta._workers.pool import WorkerPool, is_debugging
from adfmeta._workers.worker_main import OBJECTS_BETWEEN_COLLECTIONS
from adfmeta.engines._hdf5.file.superblock import recognizes

_PIPE_CLOSED = 141  # as a shell reports SIGPIPE
_TREE_LINES = str.maketrans("├└│─", "|`|-")
_READING_COMMANDS = ("hash", "describe", "seal", "verify", "diff")


def main() -> None:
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
    message = f"adfmeta: {printable(str(failure))}\n" if failure else ""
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
    print(f"adfmeta: note: {printable(str(message))}", file=sys.stderr)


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
    with ExitStack() as stack:
        stack.callback(pool.dismiss)
        stack.enter_context(within(Session(pool)))
        # Loading h5py takes as long as loading the command line, so do both at once.
        is_reading = bool(arguments) and arguments[0] in _READING_COMMANDS
        if is_reading and any(word.startswith("s3://") for word in arguments):
            for _ in range(1 + any(re.fullmatch("s3://.*/", word) for word in arguments)):
                pool.prepare("adfmeta._files.remote.s3")  # s3fs takes longer still
        elif arguments[:1] == ["verify"] and _starts_with_bytes(arguments):
            for _ in range(1 + any(map(os.path.isdir, arguments))):
                pool.prepare("adfmeta._check.tasks.verify")
        elif is_reading and _names_hdf5(arguments[1:]):
            pool.prepare("adfmeta.engines._hdf5.seal.verify")
        from adfmeta._cli.app import invoke

        return invoke(arguments)


def _starts_with_bytes(words: list[str]) -> bool:
    """Whether this check may well need no libhdf5: one against a record, or of a bag."""
    options = {word.partition("=")[0] for word in words}
    is_bag = any(os.path.isfile(os.path.join(word, "bagit.txt")) for word in words)
    return is_bag or ("--against" in options and not options & {"--deep", "--only"})


def _names_hdf5(words: list[str]) -> bool:
    """Whether the first path among `words` is an HDF5 file or a folder."""
    path = next(filter(os.path.exists, words), "")
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            return recognizes(file)
    return os.path.isdir(path)
