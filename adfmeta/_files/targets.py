"""Whether the files exist that links and mappings lead to. None of them is opened."""

import errno
import os
import posixpath
import re
from collections.abc import Iterable, Iterator
from urllib.parse import quote

from adfmeta._digest.coverage import Uncovered
from adfmeta._digest.tree import Node
from adfmeta._errors import AdfmetaError
from adfmeta._files.remote import exists, is_url, public, split_query
from adfmeta._platform import WINDOWS, as_name
from adfmeta.engines._base import Source, source_name

_PREFIX_VARIABLES = ("HDF5_EXT_PREFIX", "HDF5_VDS_PREFIX", "HDF5_EXTFILE_PREFIX")
_ABSOLUTE = re.compile(r"[/\\]|[A-Za-z]:")


def missing_files(source: Source, nodes: Iterable[Node]) -> tuple[str, ...]:
    """Those of the nodes' other files that a reader of `source` would not find."""
    return _missing(source, (name for node in nodes for name in node.other_files))


def link_target(path: str) -> str:
    """Where a symbolic link leads, spelled as names are in a description."""
    return as_name(os.readlink(path))


def may_exist(path: str) -> bool:
    """False only where the system says so. A stale mount or a closed folder proves nothing."""
    try:
        os.stat(path)
    except OSError as error:
        return not is_absence(error)
    return True


def is_absence(error: OSError) -> bool:
    """Whether the error proves that nothing is at the path."""
    return error.errno in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG)


def with_missing(source: Source, parts: list[Uncovered]) -> list[Uncovered]:
    """The parts, each with those of its files that a reader of `source` would not find."""
    missing = set(_missing(source, (name for part in parts for name in part.files)))
    return [part._replace(missing=tuple(f for f in part.files if f in missing)) for part in parts]


def _missing(source: Source, names: Iterable[str]) -> tuple[str, ...]:
    place = source_name(source)
    is_found = _is_beside_url if is_url(place) else _is_on_disk
    return tuple(
        name
        for name in sorted(set(names))
        if not any(is_found(place, spelling) for spelling in _spellings(name))
    )


def _spellings(name: str) -> Iterator[str]:
    yield name
    if "%" in name:  # a virtual dataset's series of files, of which the first has the number 0
        yield re.sub("%[b%]", lambda match: "0" if match[0] == "%b" else "%", name)


def _is_on_disk(path: str, name: str) -> bool:
    """Searches as libhdf5 does, except in the working directory, which is a matter of chance."""
    origin = os.path.dirname(os.path.abspath(path))
    prefixes = (p for v in _PREFIX_VARIABLES for p in os.environ.get(v, "").split(os.pathsep) if p)
    folders = [origin, os.path.dirname(os.path.realpath(path))]
    folders += (prefix.replace("${ORIGIN}", origin) for prefix in prefixes)
    places = [os.path.join(folder, _relative(name)) for folder in folders]
    # Windows would call on the server that \\server\share names.
    if os.path.isabs(name) and not (WINDOWS and re.match(r"[/\\]{2}", name)):
        places.append(name)
    return any(map(os.path.exists, places))


def _is_beside_url(url: str, name: str) -> bool:
    scheme, _, rest = url.partition("://")
    is_s3 = scheme.lower() == "s3"
    host = rest.partition("/")[0]
    folder = posixpath.dirname(
        "/" + split_query(public(url))[0].partition("://")[2].partition("/")[2]
    )
    relative = _relative(name) if is_s3 else quote(_relative(name), errors="surrogateescape")
    try:
        return exists(f"{scheme}://{host}{posixpath.normpath(posixpath.join(folder, relative))}")
    except AdfmetaError:
        return False


def _relative(name: str) -> str:
    """If an absolute name is not found, libhdf5 looks for its last part."""
    return re.split(r"[/\\:]", name)[-1] if _ABSOLUTE.match(name) else name
