"""What counts as equal: types whose values encode alike, and numbers within a tolerance."""

import math
import re
from dataclasses import dataclass
from typing import Self

from adfmeta._errors import AdfmetaError

_STRING_STORAGE = re.compile(r'("[^"]*")|(?<=string)\([^)]*\)')


def same_encoding(one: str, other: str) -> bool:
    """Whether the types differ at most in how strings are stored, which no digest sees.

    >>> same_encoding("string(1,ascii)", "string(utf-8)"), same_encoding("int8", "uint8")
    (True, False)
    """
    return one == other or _STRING_STORAGE.sub(r"\1", one) == _STRING_STORAGE.sub(r"\1", other)


def are_floats(*datatypes: str | None) -> bool:
    """Whether all are IEEE floats, whose values a tolerance compares across their widths."""
    return all(datatype in ("float16", "float32", "float64") for datatype in datatypes)


@dataclass(frozen=True)
class Tolerance:
    """As in numpy.isclose: |old - new| <= atol + rtol * |new|. NaN equals NaN."""

    rtol: float = 0.0
    atol: float = 0.0

    @classmethod
    def of(cls, rtol: float | None, atol: float | None) -> Self | None:
        """From a verb's arguments: None if neither is given. Raises for a negative one."""
        for name, value in ("rtol", rtol), ("atol", atol):
            if value is not None and not 0 <= value < math.inf:
                raise AdfmetaError(f"{name} cannot be {value}", "Give a number of 0 or more.")
        return None if rtol is None and atol is None else cls(rtol or 0.0, atol or 0.0)

    def __str__(self) -> str:
        return f"differences within rtol {self.rtol:g} and atol {self.atol:g}"
