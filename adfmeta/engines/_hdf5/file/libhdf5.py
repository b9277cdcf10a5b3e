"""The few libhdf5 calls that h5py does not offer, made on the library that h5py has loaded.

h5py reads variable-length values and references only as numpy objects. That loses the byte order
of sequences, fails on nested ones and on H5T_STD_REF, and leaks memory for any other memory type.
Small objects are read this way too, for speed.
"""

import ctypes
from contextlib import suppress
from functools import cache
from typing import Any

import h5py
from h5py._objects import phil

from adfmeta._digest.grid import Shape
from adfmeta._errors import UnverifiableError
from adfmeta._platform import WINDOWS
from adfmeta.engines._hdf5.file.errors import raise_if_machine_failed
from adfmeta.engines._hdf5.file.signatures import OLDER_NAMES, SIGNATURES

DEFAULT = 0  # H5P_DEFAULT, and H5S_ALL
# A module's handle also finds the symbols of the libraries that it links, and of h5py's modules
# only `defs` is sure to link libhdf5. Windows finds a loaded library by its bare name.
_LIBRARY = "hdf5.dll" if WINDOWS else h5py.defs.__file__


class _Error(ctypes.Structure):
    """H5E_error2_t"""

    _fields_ = (
        ("classes", ctypes.c_int64 * 3),
        ("line", ctypes.c_uint),
        ("places", ctypes.c_char_p * 2),
        ("text", ctypes.c_char_p),
    )


_Visitor = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_uint, ctypes.POINTER(_Error), ctypes.c_void_p)


def call(name: str, *arguments: object) -> int:
    """Call libhdf5 under h5py's lock.

    A negative result is a failure that the file caused. A read error or a lack of memory raises.
    """
    with phil:
        result: int = function(name)(*arguments)
        if result < 0:
            check_failure(name)
        return result


def require(name: str, *arguments: object) -> int:
    """Like `call`, but any failure raises OSError with libhdf5's reason."""
    with phil:
        result: int = function(name)(*arguments)
        if result < 0:
            raise OSError(f"{name} failed ({_innermost_error()})")
        return result


def read_chunk(dataset: Any, corner: Shape, out: bytearray | None = None) -> tuple[int, bytes]:
    """A chunk's mask of skipped filters, and its stored bytes.

    For this call h5py does not take its lock, and two threads in libhdf5 spoil its memory.
    """
    with phil:
        return dataset.read_direct_chunk(corner, out=out)  # type: ignore[no-any-return]


def check_failure(name: str) -> None:
    """Right after `name` has failed: raise if the cause is a read error or a lack of memory."""
    raise_if_machine_failed(OSError(f"{name} failed ({_innermost_error()})"))


def _innermost_error() -> str:
    texts: list[bytes] = []

    def visit(depth: int, error: Any, unused: object) -> int:
        texts.append(error.contents.text or b"")
        return 0

    function("H5Ewalk2")(DEFAULT, 0, _Visitor(visit), None)  # 0: from the innermost outwards
    return texts[0].decode(errors="replace") if texts else ""


@cache
def function(name: str) -> Any:
    """For a run of calls, during which the caller holds h5py's lock."""
    for symbol in name, OLDER_NAMES.get(name, name):
        with suppress(OSError, AttributeError):
            found = getattr(ctypes.PyDLL(_LIBRARY), symbol)
            found.restype, *found.argtypes = SIGNATURES[name]
            return found
    raise UnverifiableError(
        f"this build of h5py, on HDF5 {h5py.version.hdf5_version}, gives no access to {name}",
        "Install h5py's own wheel, or a build on a later HDF5.",
    )
