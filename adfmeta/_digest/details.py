"""Adding the values that differ to a finding, in its fields and in its message."""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from adfmeta._digest.attribute_values import attribute_of, values_of
from adfmeta._digest.elements import (
    Column,
    Example,
    Tally,
    number_type,
    tally_columns,
    tally_values,
)
from adfmeta._digest.equality import Tolerance, are_floats, same_encoding
from adfmeta._digest.findings import Finding, amount_text, value_text
from adfmeta._digest.grid import all_of
from adfmeta._digest.outcome import counted
from adfmeta._digest.tree import Node
from adfmeta._digest.values import Value

_EXAMPLES_IN_A_MESSAGE = 3
_SHOWN_CHARACTERS = 60
_COMMON_CHARACTERS = 20  # shown before the first one that differs
_ONLY_BITS = "only in NaN bits or the sign of zero"


def with_small_values(
    finding: Finding, old: Node, new: Node, tolerance: Tolerance | None = None
) -> Finding | None:
    """A finding on an attribute or a scalar, with the values that the nodes hold.

    None if `tolerance` covers the difference. It never covers an attribute's.
    """
    if finding.attribute is not None:
        return _with_attribute_values(finding, finding.attribute, old, new)
    if not (old.value and new.value and old.datatype and new.datatype) or old.value == new.value:
        return finding
    before, after = _column(old.datatype, old.value, 1), _column(new.datatype, new.value, 1)
    tally = tally_columns(old.datatype, [before], [after], (), tolerance)
    return with_tally(finding, tally, tolerance, is_single=True)


def _with_attribute_values(finding: Finding, name: str, old: Node, new: Node) -> Finding:
    was, now = attribute_of(old, name), attribute_of(new, name)
    before, after = values = [values_of(node, name, exact=False) for node in (old, new)]
    if not (was and now):
        return _with_whole_values(finding, values) if any(values) else finding
    if before is None or after is None or was.digest == now.digest:
        return finding
    if was.shape is None or was.shape != now.shape or not same_encoding(was.datatype, now.datatype):
        return _with_whole_values(finding, values)
    if are_floats(was.datatype):  # decoding has rounded them to their shortest decimals
        raws = ((node.attribute_values or {})[name] for node in (old, new))
        columns = [[_column(was.datatype, raw, len(before))] for raw in raws]
        tally = tally_columns(was.datatype, columns[0], columns[1], all_of(was.shape), None)
    else:
        tally = tally_values(before, after, was.shape)
    # Strings may be stored differently, and references that differ may decode alike.
    if not tally.count and (was.datatype != now.datatype or "reference" in was.datatype):
        return finding
    return with_tally(finding, tally, None, is_single=len(before) == 1) or finding


def _column(datatype: str, data: bytes, count: int) -> Column:
    """One element of any type, or the `count` numbers at the end of `data`."""
    if (dtype := number_type(datatype)) is None:
        return Column(datatype, np.array([data], object))
    size = dtype.itemsize if are_floats(datatype) else len(data)
    return Column(datatype, np.frombuffer(data[-count * size :], f"V{size}"))


def _with_whole_values(finding: Finding, values: list[list[Value] | None]) -> Finding:
    """For values that cannot be compared element by element."""
    old, new = (side[0] if side and len(side) == 1 else side for side in values)
    if old is None or new is None:
        text = f" ({_shortened(value_text(new if old is None else old))})"
    else:
        text = f", and its value {_change(old, new)}" if old != new else ""
    example = {"index": [], "old": old, "new": new}
    return replace(finding, message=finding.message + text, examples=(example,))


def with_tally(
    finding: Finding, tally: Tally, tolerance: Tolerance | None, *, is_single: bool = False
) -> Finding | None:
    """`finding` with the counts and examples of `tally`. None if all that differs is tolerated."""
    if tolerance and not tally.count:
        return None
    count = tally.count if tolerance else tally.count + tally.equal
    examples = tally.examples[:_EXAMPLES_IN_A_MESSAGE]
    extent = amount_text(tally.max_abs, tally.max_rel, count) if tally.count else f", {_ONLY_BITS}"
    if is_single:
        text = "".join(map(_known_change, examples)) + extent
    else:
        some_bits = f" ({tally.equal:,} {_ONLY_BITS})" if count > tally.count > 0 else ""
        shown = [f"[{','.join(map(str, each.place))}]{_known_change(each)}" for each in examples]
        text = f" in {counted(count, 'element')}{some_bits}{extent}"
        if shown:
            text += ": " + ", ".join(shown + ["..."] * (count > len(shown)))
    return replace(
        finding,
        message=finding.message + text,
        count=count,
        max_abs=tally.max_abs if tally.count else 0.0,
        max_rel=tally.max_rel if tally.count else 0.0,
        examples=tuple(
            {"index": list(place), "old": old, "new": new} for place, old, new in tally.examples
        ),
    )


def _known_change(example: Example) -> str:
    _, old, new = example
    return "" if old is None or new is None else f" {_change(old, new)}"


def _change(old: Value, new: Value) -> str:
    """
    >>> _change({"t": 1, "x": 2.5}, {"t": 1, "x": 3.0})
    'from {x: 2.5} to {x: 3.0}'
    """
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() == new.keys():
        names = [name for name in old if repr(old[name]) != repr(new[name])] or list(old)
        old, new = {name: old[name] for name in names}, {name: new[name] for name in names}
    texts = [value_text(old), value_text(new)]
    common = sum(1 for _ in takewhile(bool, map(str.__eq__, *texts)))
    skipped = common - _COMMON_CHARACTERS
    if skipped > 0 and max(map(len, texts)) > _SHOWN_CHARACTERS:
        texts = ["..." + text[skipped:] for text in texts]
    return f"from {_shortened(texts[0])} to {_shortened(texts[1])}"


def _shortened(text: str) -> str:
    return text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "..."
