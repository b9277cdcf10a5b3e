"""The small values that an edit changed, as they were and as they are."""

import math
from collections.abc import Iterator
from hashlib import sha256

from h5py import h5d

from adfmeta._digest.details import with_small_values
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.tree import Kind, Node
from adfmeta._limits import MAX_VALUE_BYTES
from adfmeta.engines._hdf5.encoding.external_data import keeps_data_elsewhere
from adfmeta.engines._hdf5.encoding.values import read_whole
from adfmeta.engines._hdf5.file.errors import ignoring_damage
from adfmeta.engines._hdf5.file.links import open_at
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.seal.update.declarations import Declaration


def changed_values(
    before: Opened, after: Opened, changes: dict[str, Declaration]
) -> Iterator[Finding]:
    """A finding for each attribute that differs, and each dataset of one element that does."""
    for path, change in sorted(changes.items()):
        old, new = _values_at(before, path), _values_at(after, path)
        was, now = old.attributes or {}, new.attributes or {}
        found = []
        for name in sorted({*was, *now} if change.relinked else change.attributes):
            if was.get(name) != now.get(name):
                how = "added" if name not in was else "changed" if name in now else "removed"
                message = f"attribute {name!r} was {how}"
                found.append(Finding(FindingKind.ATTRIBUTE, path, message, attribute=name))
        if old.value and new.value and old.value != new.value:
            found.append(Finding(FindingKind.VALUE, path, "its value changed"))
        yield from (with_small_values(finding, old, new) or finding for finding in found)


def _values_at(file: Opened, path: str) -> Node:
    node = Node(path, Kind.UNKNOWN, attribute_values={})
    with ignoring_damage():  # an edit may replace what can no longer be read
        if (found := open_at(file.root, path)) is None:
            return node
        _, node.attributes = file.attributes.all_of(found, path, sha256, [], node.attribute_values)
        is_single = isinstance(found, h5d.DatasetID) and math.prod(found.shape or ()) == 1
        if is_single and not keeps_data_elsewhere(found.get_create_plist()):
            codec = file.codecs.of(found.get_type())
            if len(value := read_whole(found, codec)) <= MAX_VALUE_BYTES:
                node.datatype, node.value = codec.text, value
    return node
