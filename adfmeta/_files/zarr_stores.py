"""Zarr stores that count as one object, and not as a folder of files or a plain zip file."""

import os
from contextlib import suppress

from adfmeta._errors import AdfmetaError
from adfmeta._files import remote
from adfmeta.engines._base import Source, is_path
from adfmeta.engines._zarr.layout import MARKERS, holds_store


def is_zarr_store(source: Source) -> bool:
    """Whether a folder, a zip file or an s3:// prefix has Zarr's metadata at its top."""
    if not remote.is_url(source):
        return is_path(source) and holds_store(os.fspath(source))
    with suppress(AdfmetaError):
        return remote.is_folder(source) and any(
            remote.exists(remote.join(source, name)) for name in MARKERS
        )
    return False
