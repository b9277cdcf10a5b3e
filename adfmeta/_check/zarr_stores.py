"""Whether a Zarr store is one object in this run, or a folder of files.

A store that the user names is one object, and one inside a folder is not. But a record decides
first: what it holds as single files stays so, and what it holds as one object too.
"""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress

from adfmeta._digest.rules import ARRAY_FORMATS, ZARR
from adfmeta._digest.tree import last_name
from adfmeta._errors import AdfmetaError
from adfmeta._files.listing import is_folder
from adfmeta._files.names import place_of
from adfmeta._files.zarr_stores import is_zarr_store
from adfmeta._records.record import Entry, Record
from adfmeta._records.root import Excerpt, Locator
from adfmeta.engines._base import Source
from adfmeta.engines._zarr.layout import ZarrStore


def with_stores(
    sources: Iterable[Source], records: Sequence[Record] = (), *, if_unknown: bool = True
) -> list[Source]:
    """`sources`, with each store that is one object as a `ZarrStore`.

    `if_unknown` says whether a store is one if none of the `records` knows it.
    """
    return [
        ZarrStore(os.fspath(source)) if _is_one(source, records, if_unknown) else source
        for source in sources
    ]


def _is_one(source: Source, records: Sequence[Record], if_unknown: bool) -> bool:
    is_store = is_zarr_store(source)
    if not (records and (is_store or is_folder(source))):
        return is_store and if_unknown
    name = last_name(place_of(source).replace("\\", "/"))
    for locator in map(Locator, records):
        with suppress(AdfmetaError):  # the check itself will say that the root is in doubt
            entry = locator.entry_for(ZarrStore(os.fspath(source)))
            if entry and last_name(entry.name) == name and is_entry_of_store(entry, source):
                return True
            if entry and is_store and entry.summary.canonicalization in ARRAY_FORMATS:
                return True  # the one file of a description, of which this is to be a copy
    return is_store and if_unknown and not any(_has_its_files(each, source) for each in records)


def is_entry_of_store(entry: Entry, folder: Source) -> bool:
    """Whether `entry` is that of a store, even if `folder` no longer looks like one."""
    tree = entry.summary
    return tree.canonicalization == ZARR or bool(tree.digest and is_zarr_store(folder))


def _has_its_files(record: Record, folder: Source) -> bool:
    try:
        root = Locator(record).root_for(folder) if is_folder(folder) else None
    except AdfmetaError:
        return True
    return root is not None and any(Excerpt.of(record, root, folder).entries())
