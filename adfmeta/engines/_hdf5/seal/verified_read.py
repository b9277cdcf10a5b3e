"""The verified read: values only after their blocks and the chain above them are checked."""

from typing import Any

import h5py
from h5py import h5d

from adfmeta._digest.selection import parse_selection
from adfmeta._errors import AdfmetaError, UnverifiableError
from adfmeta.engines._hdf5.encoding.external_data import keeps_data_elsewhere
from adfmeta.engines._hdf5.file.errors import READ_ERRORS
from adfmeta.engines._hdf5.file.links import open_at, through_soft_links


def selections_to_check(file: h5py.File, text: str) -> tuple[str, ...]:
    """The selection with its soft links resolved, after those links themselves."""
    root = h5py.h5o.open(file.id, b"/")
    try:
        selection = parse_selection(text, lambda path: open_at(root, path) is not None)
        links, path = through_soft_links(root, selection.path)
    except READ_ERRORS:
        return (text,)  # the check says what is damaged
    return (*links, path + ("" if selection.key is None else text[text.rindex("[") :]))


def values(file: h5py.File, text: str) -> Any:
    """The selected values. Raises AdfmetaError if they are no dataset's data in this file."""
    root = h5py.h5o.open(file.id, b"/")
    selection = parse_selection(text, lambda path: open_at(root, path) is not None)
    dataset = open_at(root, selection.path)
    if not isinstance(dataset, h5d.DatasetID):
        raise AdfmetaError(f"{selection.path} is no dataset", "Name one.")
    if keeps_data_elsewhere(dataset.get_create_plist()):
        raise UnverifiableError(
            f"the data of {selection.path} lives in other files, and no digest covers it",
            "Read it from those files.",
        )
    return h5py.Dataset(dataset, readonly=True)[selection.key or ()]
