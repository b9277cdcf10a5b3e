"""The rows of an answer, as RDF terms and as Python values."""

from collections import namedtuple
from collections.abc import Iterable, Iterator
from functools import cache, cached_property
from typing import Any

from adfmeta._graph.sparql.terms import python_value


class Rows:
    """`form` is SELECT, ASK or CONSTRUCT. A row's values have the types that the query gives."""

    def __init__(self, form: str, columns: tuple[str, ...], terms: list[tuple[Any, ...]]) -> None:
        self.columns = columns
        self.notes: list[str] = []
        self.hints: list[str] = []
        self._form = form
        self._terms = terms

    def __len__(self) -> int:
        return len(self._terms)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._rows)

    def __getitem__(self, index: int | slice) -> Any:
        return self._rows[index]

    def __bool__(self) -> bool:
        return bool(self[0][0] if self._form == "ASK" else self._terms)

    @cached_property
    def _rows(self) -> list[Any]:
        return [_row(self.columns, map(python_value, terms)) for terms in self._terms]


def _row(columns: tuple[str, ...], values: Iterable[Any]) -> Any:
    return _row_class(columns)(*values)


@cache
def _row_class(columns: tuple[str, ...]) -> Any:
    class Row(namedtuple("Row", columns, rename=True)):  # type: ignore[misc]
        __slots__ = ()

        def __getitem__(self, key: Any) -> Any:
            if isinstance(key, str) and key not in columns:
                raise KeyError(key)
            return super().__getitem__(columns.index(key) if isinstance(key, str) else key)

        def __reduce__(self) -> Any:
            return _row, (columns, tuple(self))

    return Row
