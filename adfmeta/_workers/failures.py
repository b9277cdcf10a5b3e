"""What the end of a worker process means for the file that it was reading."""

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import Status
from adfmeta._files.remote import remove_abandoned_downloads
from adfmeta._platform import cause_of_exit, has_memory_limit

_SEE_MORE = "Set ADFMETA_DEBUG=1 to see its error output."


def cannot_start(cause: str) -> FileProblem:
    """The answer for a file that no worker could be started for."""
    message = f"not read, as a worker process cannot start: {cause}. {_SEE_MORE}"
    return _unverifiable(FindingKind.CRASH, message)


def after_exit(code: int, last_line: str, has_started: bool, stalled_for: float) -> FileProblem:
    """Clean up after a worker that wrote `last_line` and ended, and give its file's answer."""
    remove_abandoned_downloads()
    cause, is_crash = cause_of_exit(code)
    last_words = last_line if code >= 0 and not is_crash else ""
    if not has_started:
        return cannot_start(last_words or cause)
    if stalled_for:
        message = (
            f"reading made no progress for {stalled_for:g} s. libhdf5 hangs on some damaged files; "
            "if the storage is only slow, give a longer --timeout."
        )
        return _unverifiable(FindingKind.STALLED, message)
    if cause in ("SIGBUS", "in-page error"):  # how the read error of a mapped file arrives
        message = f"the disk or network failed while reading ({cause}). Check it and try again."
        return _unverifiable(FindingKind.READ_ERROR, message)
    if is_crash and not has_memory_limit():
        message = f"reading crashed ({cause}), as libhdf5 does on some damaged files. Restore it."
        return FileProblem(Finding(FindingKind.CRASH, "/", message))
    if last_words:
        message = f"the reading process ended ({cause}): {last_words}. {_SEE_MORE}"
    else:
        message = f"the reading process was ended ({cause}), perhaps for lack of memory. Try again."
    return _unverifiable(FindingKind.CRASH, message)


def _unverifiable(kind: FindingKind, message: str) -> FileProblem:
    return FileProblem(Finding(kind, "/", message, status=Status.UNVERIFIABLE))
