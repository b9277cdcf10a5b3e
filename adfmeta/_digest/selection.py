"""Selections such as `/group/data[100:200,:]`."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass
from types import EllipsisType

from adfmeta._digest.grid import Region, Shape
from adfmeta._errors import AdfmetaError

Index = int | slice | EllipsisType

_NUMBER = r"\s*(-?[0-9]{1,20})?\s*"
_INDEX = re.compile(rf"{_NUMBER}(?:(:){_NUMBER}(?::{_NUMBER})?)?")
_ADVICE = "A selection reads /group/data[100:200,:], or is a path alone."


@dataclass(frozen=True)
class Selection:
    """An object, or with `key` a part of a dataset."""

    path: str
    key: tuple[Index, ...] | None = None

    def region(self, shape: Shape | None) -> Region:
        """The box around the selected elements of a dataset of this shape."""
        shape = shape or ()
        key = list(self.key or ())
        given = len(key) - key.count(...)
        if given > len(shape) or key.count(...) > 1:
            raise AdfmetaError(
                f"{self.path} has {len(shape)} dimensions, and the selection does not fit them",
                _ADVICE,
            )
        gap = key.index(...) if ... in key else len(key)
        key[gap : gap + 1] = [slice(None)] * (len(shape) - given)
        return tuple(self._span(index, size) for index, size in zip(key, shape, strict=True))

    def _span(self, index: Index, size: int) -> tuple[int, int]:
        if isinstance(index, slice):
            steps = range(size)[index]
            return (steps[0], steps[-1] + 1) if steps else (0, 0)
        place = operator.index(index)  # type: ignore[arg-type]
        if not -size <= place < size:
            raise AdfmetaError(
                f"index {place} is outside {self.path}, whose dimension has {size} elements",
                "Indexes count from 0.",
            )
        return place % size, place % size + 1


def normal_path(path: str) -> str:
    """`path` from the root group, without empty names and dots."""
    return "/" + "/".join(name for name in path.split("/") if name not in ("", "."))


def parse_selection(text: str, exists: Callable[[str], bool] = lambda path: False) -> Selection:
    """Read a selection. `exists` tells names that end in brackets from indexes.

    >>> parse_selection("cube[3:4, 0]")
    Selection(path='/cube', key=(slice(3, 4, None), 0))
    """
    if not text.strip():
        raise AdfmetaError("the selection is empty", _ADVICE)
    if "[" not in text or exists(normal_path(text)):
        return Selection(normal_path(text))
    path, _, indexes = text.rstrip().rpartition("[")
    if not indexes.endswith("]"):
        if "/" in indexes or "]" in indexes:
            return Selection(normal_path(text))
        raise AdfmetaError(f"the selection {text!r} lacks its closing bracket", _ADVICE)
    return Selection(normal_path(path), tuple(_index(i, text) for i in indexes[:-1].split(",")))


def _index(word: str, selection: str) -> Index:
    word = word.strip()
    if word == "...":
        return ...
    match = _INDEX.fullmatch(" ".join(word.split()))
    if not word or not match or int(match[4] or 1) < 1:
        raise AdfmetaError(f"{word!r} in {selection!r} is no index or range", _ADVICE)
    start, stop, step = (None if match[i] is None else int(match[i]) for i in (1, 3, 4))
    return slice(start, stop, step) if match[2] else int(word)
