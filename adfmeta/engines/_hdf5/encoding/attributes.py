"""An object's attributes, as the digest takes them and as a description lists them."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import Any

from h5py import h5a

from adfmeta._digest import rules
from adfmeta._digest.algorithms import NewHasher
from adfmeta._digest.findings import Finding
from adfmeta._digest.grid import Shape
from adfmeta._digest.tree import Attribute
from adfmeta._limits import MAX_VALUE_BYTES
from adfmeta.engines._hdf5.encoding.datatypes import Codec, Codecs
from adfmeta.engines._hdf5.encoding.small_objects import SmallReader
from adfmeta.engines._hdf5.encoding.values import read_whole
from adfmeta.engines._hdf5.file.errors import READ_ERRORS

CHECKSUM = "ADF_CHECKSUM"
ALGORITHM = "adf-hdf-checksum-algorithm"
EXCLUDED = frozenset((CHECKSUM, ALGORITHM, "checksum-adf-hdf-2.0"))

_name_bytes = lru_cache(maxsize=1024)(rules.text)


def attribute_names(owner: Any) -> list[str]:
    """The names of an object's attributes, in the order of the digest."""
    names: list[bytes] = []
    h5a.iterate(owner, names.append)
    if b"".join(names).isascii():
        return sorted(map(bytes.decode, names))
    return sorted(map(rules.to_text, names), key=rules.name_order)


class AttributeReader:
    """Reads one file's attributes, in one thread."""

    def __init__(self, codecs: Codecs, small: SmallReader, problem: Callable[..., Finding]) -> None:
        self._codecs, self._small, self._problem = codecs, small, problem

    def all_of(
        self,
        owner: Any,
        path: str,
        new: NewHasher,
        problems: list[Finding],
        values: dict[str, bytes] | None = None,
    ) -> tuple[bytes, dict[str, Attribute]]:
        """The bytes for the owner's digest, and each attribute by itself.

        The small attributes' canonical bytes are added to `values`.
        """
        parts: list[bytes] = []
        listed = {}
        for name in attribute_names(owner):
            if name in EXCLUDED:
                continue
            try:
                codec, shape, value = self.read(owner, name)
            except READ_ERRORS as error:
                finding = self._problem(path, error, f"attribute {name!r}:")
                problems.append(replace(finding, attribute=name))
                listed[name] = Attribute("unknown", None, None)
                continue
            parts += _name_bytes(name), value
            listed[name] = Attribute(codec.text, shape, new(value).digest())
            if values is not None and len(value) <= MAX_VALUE_BYTES:
                values[name] = value
        return b"".join(parts), listed

    def values_of(self, owner: Any) -> dict[str, bytes]:
        """By name, the value of each attribute that the digest takes."""
        return {n: self.read(owner, n)[2] for n in attribute_names(owner) if n not in EXCLUDED}

    def read(self, owner: Any, name: str) -> tuple[Codec, Shape | None, bytes]:
        """An attribute's codec and shape, and its value as the digest takes it."""
        raw_name = rules.to_bytes(name)
        shape: Shape | None
        if found := self._small.attribute(owner, raw_name):
            codec, shape, value = found
        else:
            attribute = h5a.open(owner, raw_name)
            codec = self._codecs.of(attribute.get_type())
            shape, value = attribute.shape, read_whole(attribute, codec)
        return codec, shape, rules.attribute_bytes(codec.signature, shape, value)
