"""Whose sums a file holds. Any part of our seal that is left makes it ours."""

from enum import Enum, auto

from h5py import h5a, h5g, h5t

from adfmeta._digest.algorithms import LC_HASH
from adfmeta.engines._hdf5.encoding.attributes import ALGORITHM
from adfmeta.engines._hdf5.file.errors import ignoring_damage
from adfmeta.engines._hdf5.file.links import CHECK_SUMS, Cursor, open_at
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.seal.layout.adf_sums import (
    FORMAT,
    INDEX,
    has_attribute,
    seal_format,
    stored_sum,
    text_attribute,
    under_check_sums,
)

LEFT_OVER = (
    f"its ADF_CHECKSUM attributes are left-overs, copied from a sealed file without {CHECK_SUMS}"
)


class Origin(Enum):
    """Whose sums a file holds."""

    NONE = auto()  # no sum on the root
    OURS = auto()  # whole or not
    NEWER = auto()  # ours, in a later format
    FOREIGN = auto()
    LEFT_OVER = auto()  # xarray and its like carry attributes into a derived netCDF file


def origin_of(file: Opened) -> Origin:
    """Whose sums `file` holds, judged by whatever is left of them."""
    mark = seal_format(file) or ""
    if mark.isdecimal() and int(mark) >= FORMAT:
        return Origin.OURS if int(mark) == FORMAT else Origin.NEWER
    has_folder = has_check_sums(file)
    if _has_index(file) if has_folder else _has_our_root_attribute(file):
        return Origin.OURS
    if not has_folder and _is_derived_netcdf(file):
        return Origin.LEFT_OVER
    return Origin.NONE if stored_sum(file, file.root) is None else Origin.FOREIGN


def is_ours(file: Opened) -> bool:
    """Whether the file has our seal, whole or not, in the format that we write."""
    return origin_of(file) is Origin.OURS


def has_check_sums(file: Opened) -> bool:
    """Whether the file has the group /check-sums."""
    with ignoring_damage():
        return isinstance(open_at(file.root, CHECK_SUMS), h5g.GroupID)
    return False


def _has_index(file: Opened) -> bool:
    with ignoring_damage():
        groups = (found for _, found, _ in under_check_sums(file) if isinstance(found, h5g.GroupID))
        return any(has_attribute(group, f"{INDEX}0") for group in groups)
    return False


def _has_our_root_attribute(file: Opened) -> bool:
    """We pad text with nulls. A netCDF library that copies it stores it in its own way."""
    with ignoring_damage():
        if (text_attribute(file, file.root, ALGORITHM) or "").startswith(LC_HASH):
            datatype = h5a.open(file.root, ALGORITHM.encode()).get_type()
            return not datatype.is_variable_str() and datatype.get_strpad() == h5t.STR_NULLPAD
    return False


def _is_derived_netcdf(file: Opened) -> bool:
    with ignoring_damage():
        if has_attribute(file.root, "_NCProperties"):
            cursor, paths = Cursor(file.root), file.canonical_paths.everywhere().values()
            return any(stored_sum(file, cursor.open(path)) is not None for path in paths)
    return False
