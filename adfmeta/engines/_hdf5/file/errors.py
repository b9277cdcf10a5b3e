"""What it means when libhdf5 cannot read an object.

| cause | finding |
|---|---|
| the machine failed: a read error, a lack of memory | `read-error`, unverifiable |
| this libhdf5 is too old or too strict for it | `read-error`, unverifiable |
| the stored bytes fail a check of the format's own | `corrupt`, damaged |
| anything else | `unreadable`, which is damage only if it could be read when it was recorded |

Catch READ_ERRORS and report them through `problem`. Where a failed read would count as an answer,
such as "there is no sum", use `ignoring_damage`, which lets the machine's failures through.

The patterns below match libhdf5's text, because h5py's exceptions carry nothing else. The error
stack, with its major and minor codes, is cleared by the calls with which h5py tidies up.
"""

import errno
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import h5py
import numpy as np

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._errors import AdfmetaError, Status, UnverifiableError
from adfmeta._limits import MIB
from adfmeta.engines._read_errors import read_error, system_errno

# h5py maps libhdf5's errors to all of these.
READ_ERRORS = (
    OSError,
    KeyError,
    RuntimeError,
    ValueError,
    TypeError,
    OverflowError,
    MemoryError,
    UnverifiableError,
)

_NEWEST_KNOWN_FORMAT = (2, 0)  # the libhdf5 that reads all that can be written today
_WORKING_MEMORY = 16 * MIB  # with less than this left, any failure may be for lack of it
_LZO = 305

# h5py sets errno only on OSError. The last one counts, as the file's name comes before it.
_ERRNO = re.compile(r".*, errno = (\d+), error message = '")
_NAMES = re.compile(r"""(?<!\w)'.*'(?!\w)|".*\"""")
_NO_MEMORY = re.compile(
    r"alloc\w* failed|(can't|unable to|couldn't|failed to) (re)?allocate|(out of|insufficient) "
    r"memory|inflateInit",
    re.IGNORECASE,
)
# A sum, a signature or a compressed stream fails, whichever libhdf5 reads it.
_FAILED_CHECK = re.compile(
    r"checksum|filter returned failure|inflate\(\) failed|signature|addr overflow|exceeds EOA"
    r"|bad link name|bad object header version|invalid VL datatype type",
    re.IGNORECASE,
)
_UNKNOWN_TO_LIBHDF5 = re.compile(
    # Heaps have had one version all along, but for a virtual dataset's mapping in one.
    r"^(?!.*(?<!VDS )heap).*(version|unknown (datatype class|message|chunk index))",
    re.IGNORECASE,
)
# Checks that libhdf5 has gained since 1.10, and that files from sound writers fail.
_TOO_STRICT = re.compile(
    r"unusually large # of unused bits|chunk dimension encoding length|incorrect # of messages"
)


class MissingFilter(UnverifiableError):
    """The data is compressed by a filter that is not installed."""


class Malformed(ValueError):
    """Our own check has found a field with a value that the format does not define."""


def missing_filter(names: str, codes: list[int]) -> MissingFilter:
    """The error for the filters with these `codes`, with advice that fits them."""
    advice = "Install adfmeta's extra `filters`, or set HDF5_PLUGIN_PATH."
    if _LZO in codes:
        advice = (
            "adfmeta's extra `filters` has no LZO. Set HDF5_PLUGIN_PATH to a plugin for it, "
            "or make a copy with `ptrepack --complib zlib`, from a PyTables that has LZO."
        )
    elif "hdf5plugin" in sys.modules:
        advice = "adfmeta's extra `filters` lacks it too. Set HDF5_PLUGIN_PATH to a plugin for it."
    return MissingFilter(f"the filter {names} is not installed", advice)


def problem(
    path: str, error: BaseException, what: str = "", *, summed: bool = False, unopened: bool = False
) -> Finding:
    """The finding for a failed read of the object at `path`, or of `what` in it.

    `summed` says that the file's object headers have sums, and `unopened` that the object did not
    open. A header that passes its sum is as it was written, so libhdf5 is blamed for refusing it.
    """
    subject = f"{what} " if what else ""
    if number := machine_errno(error):
        return read_error(number, path, what)
    if isinstance(error, AdfmetaError):
        kind = FindingKind.FILTER if isinstance(error, MissingFilter) else FindingKind.UNSUPPORTED
        return Finding(kind, path, f"{subject}not read: {error}", status=Status.UNVERIFIABLE)
    reason = reason_of(error)
    words = _NAMES.sub("", reason)
    if isinstance(error, Malformed) or _FAILED_CHECK.search(words):
        return Finding(FindingKind.CORRUPT, path, f"{subject}stored bytes are damaged: {reason}")
    is_old = h5py.version.hdf5_version_tuple < _NEWEST_KNOWN_FORMAT
    may_be_newer = (is_old or summed) and _UNKNOWN_TO_LIBHDF5.search(words)
    is_sound_header = summed and unopened and "heap" not in words  # a global heap has no sum
    if may_be_newer or is_sound_header or _TOO_STRICT.search(words):
        return refused_by_libhdf5(path, reason, what)
    message = f"{subject}libhdf5 cannot read it: {reason}"
    return Finding(FindingKind.UNREADABLE, path, message, status=Status.UNVERIFIABLE)


def refused_by_libhdf5(path: str, reason: str, what: str = "") -> Finding:
    """The finding for what may be sound, though this libhdf5 will not read it."""
    message = (
        f"{what} not read: libhdf5 {h5py.version.hdf5_version} may be too old or too strict for it "
        f"({reason}). Try another version of h5py."
    )
    return Finding(FindingKind.READ_ERROR, path, message.lstrip(), status=Status.UNVERIFIABLE)


def machine_errno(error: BaseException) -> int | None:
    """The errno of the read or allocation that failed, or None if the file is the cause."""
    if isinstance(error, AdfmetaError):
        return None
    reason = reason_of(error)
    if found := _ERRNO.match(reason):
        return int(found[1]) or None
    if number := system_errno(error):
        return number
    if _NO_MEMORY.search(_NAMES.sub("", reason)) or not _has_memory(_WORKING_MEMORY):
        return errno.ENOMEM
    return None


def raise_if_machine_failed(error: BaseException) -> None:
    """Raise `error` again if a failed read or a lack of memory is its cause."""
    if machine_errno(error):
        raise error


def require_memory(size: int) -> None:
    """After a filter has failed: filters do not say whether they lacked `size` bytes."""
    if not _has_memory(size):
        raise MemoryError


@contextmanager
def ignoring_damage() -> Iterator[None]:
    """Suppresses the errors that the file causes, and not those of the machine."""
    try:
        yield
    except READ_ERRORS as error:
        raise_if_machine_failed(error)


def reason_of(error: BaseException) -> str:
    """libhdf5's innermost message, which h5py puts in brackets."""
    text = " ".join(str(error.args[-1] if error.args else repr(error)).split())
    if isinstance(error, Malformed):
        return text
    inner = re.fullmatch(r"[^(]*\((.*)\)", text)
    return inner[1] if inner else text


def _has_memory(size: int) -> bool:
    try:
        np.empty(size, np.uint8)  # only reserved, so it costs nothing
    except (MemoryError, ValueError):
        return False
    return True
