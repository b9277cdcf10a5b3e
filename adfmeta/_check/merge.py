"""The one way to match two sorted runs of names, such as a listing and a record's entries.

It streams, and does no I/O. A name in another Unicode form is the same name, unless both exist.
"""

from collections.abc import Iterable, Iterator
from itertools import zip_longest
from typing import Protocol, TypeVar

from adfmeta._files.names import sort_key


class Named(Protocol):
    """Anything with a name, such as a File or an Entry."""

    @property
    def name(self) -> str: ...


L = TypeVar("L", bound=Named)
R = TypeVar("R", bound=Named)


def merge(left: Iterable[L], right: Iterable[R]) -> Iterator[tuple[L | None, R | None]]:
    """Each item with its namesake on the other side, or None. Both are sorted by `sort_key`."""
    lefts, rights = iter(left), iter(right)
    one, other = next(lefts, None), next(rights, None)
    while one is not None and other is not None:
        if one.name == other.name:
            yield one, other
            one, other = next(lefts, None), next(rights, None)
            continue
        key, other_key = sort_key(one.name), sort_key(other.name)
        if key < other_key:
            yield one, None
            one = next(lefts, None)
        elif other_key < key:
            yield None, other
            other = next(rights, None)
        else:
            ones, one = _all_forms(one, lefts)
            others, other = _all_forms(other, rights)
            yield from [(ones.pop(name), others.pop(name)) for name in [*ones] if name in others]
            yield from zip_longest(ones.values(), others.values())
    while one is not None:
        yield one, None
        one = next(lefts, None)
    while other is not None:
        yield None, other
        other = next(rights, None)


def _all_forms(first: L, rest: Iterator[L]) -> tuple[dict[str, L], L | None]:
    """The items that sort as `first` does, by name, and the item after them."""
    alike, key = {first.name: first}, sort_key(first.name)
    for item in rest:
        if sort_key(item.name) != key:
            return alike, item
        alike[item.name] = item
    return alike, None
