"""`read`: values from an HDF5 file, only after they have been checked."""

from typing import Any, TypeAlias

from adfmeta._check.recorder import error_for
from adfmeta._errors import AdfmetaError
from adfmeta._files.remote import is_url, public
from adfmeta._types import DataSource, GraphSource
from adfmeta._verbs.verify import verify
from adfmeta.engines._registry import HDF5, engine_for

Values: TypeAlias = Any  # as h5py gives them: an array, a scalar, bytes, a reference or Empty


def read(
    source: DataSource,
    selection: str,
    *,
    against: GraphSource | None = None,
    jobs: int | None = None,
) -> Values:
    """Read values, after checking their blocks and the digests from there up to the root.

    Args:
        source: A local HDF5 file, or an open h5py.File.
        selection: A dataset's path, or a part of it such as "/cube[3:4,:,:]".
        against: A description to check against. The default is the file's seal.
        jobs: How many cores to use. The default is all.

    Returns:
        The values, as h5py would give them.

    Raises:
        DamagedError: They, or a digest above them, do not match.
        UnverifiableError: They cannot be checked.
        AdfmetaError: The file is no HDF5 file, or the selection names no values in it.
    """
    from adfmeta.engines._hdf5.file.open import open_file
    from adfmeta.engines._hdf5.seal.verified_read import selections_to_check, values

    if is_url(source):
        raise AdfmetaError(f"{public(source)} is a URL", "Download it, and read the local file.")
    if engine_for(source) is not HDF5:
        raise AdfmetaError(f"{source} is no HDF5 file", "Name one.")
    with open_file(source) as file:  # one handle, whose lock keeps writers out in between
        only = selections_to_check(file, selection)
        report = verify(file, against=against, only=only, jobs=jobs)
        if not report:
            raise error_for(report.files[0])
        return values(file, only[-1])
