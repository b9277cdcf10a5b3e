"""The canonical bytes of many elements, in a form that numpy can build."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

Bytes2D = np.ndarray[Any, np.dtype[np.uint8]]  # one row for each element
Counts = np.ndarray[Any, np.dtype[np.intp]]


class Padded(NamedTuple):
    """Elements that differ in length. Each row has `sizes` bytes of its element, then zeros."""

    matrix: Bytes2D
    sizes: Counts


Encoded = Bytes2D | Padded | list[bytes]


def flat(encoded: Encoded) -> Any:
    """All elements as one buffer."""
    if isinstance(encoded, list):
        return b"".join(encoded)
    if isinstance(encoded, Padded):
        ends = encoded.sizes.cumsum()
        return _packed(encoded.matrix, ends - encoded.sizes, ends[-1]).data
    return np.ascontiguousarray(encoded).reshape(-1).data


def rows(encoded: Encoded) -> list[bytes]:
    """Each element by itself."""
    if isinstance(encoded, list):
        return encoded
    if isinstance(encoded, Padded):
        return _cut(bytes(flat(encoded)), encoded.sizes.tolist())
    packed = np.ascontiguousarray(encoded).view(f"V{encoded.shape[1]}")
    return packed.reshape(-1).tolist()  # type: ignore[no-any-return]


def runs(encoded: Encoded, counts: Sequence[int]) -> list[Any]:
    """A buffer for each run of successive elements. `counts` are the runs' lengths."""
    if isinstance(encoded, list):
        return list(map(b"".join, _cut(encoded, counts)))
    if isinstance(encoded, Padded):
        sizes = np.add.reduceat(encoded.sizes, [0, *accumulate(counts[:-1])]).tolist()
    else:
        sizes = [count * encoded.shape[1] for count in counts]
    return _cut(flat(encoded), sizes)


def side_by_side(columns: Sequence[Encoded]) -> Encoded:
    """The elements that consist of one element from each of `columns`."""
    fixed = [column for column in columns if isinstance(column, np.ndarray)]
    if len(fixed) == len(columns):
        return joined(fixed)
    arrays = [column for column in columns if not isinstance(column, list)]
    if len(arrays) < len(columns):
        return list(map(b"".join, zip(*map(rows, columns), strict=True)))
    matrices = [column.matrix if isinstance(column, Padded) else column for column in arrays]
    result = np.zeros((len(matrices[0]), sum(matrix.shape[1] for matrix in matrices)), np.uint8)
    sizes, first = np.zeros(len(result), np.intp), 0
    for stop, column in enumerate(arrays, 1):
        if isinstance(column, Padded) or stop == len(arrays):
            stretch = matrices[first:stop]  # which has no padding but at its end
            if first:
                _write(joined(stretch), sizes + np.arange(0, result.size, result.shape[1]), result)
            else:
                _fill(result, stretch)
            sizes += sum(matrix.shape[1] for matrix in stretch[:-1])
            sizes += column.sizes if isinstance(column, Padded) else column.shape[1]
            first = stop
    return Padded(result, sizes)


def grouped(items: Encoded, count: int) -> Encoded:
    """The elements that consist of `count` successive `items` each."""
    if isinstance(items, list):
        return runs(items, [count] * (len(items) // count))
    if isinstance(items, np.ndarray):
        return items.reshape(-1, count * items.shape[1])
    (matrix, sizes), width = items, count * items.matrix.shape[1]
    ends = sizes.reshape(-1, count).cumsum(axis=1)
    starts = (ends + np.arange(0, matrix.size, width)[:, None]).reshape(-1) - sizes
    return Padded(_packed(matrix, starts, matrix.size).reshape(-1, width), ends[:, -1])


def joined(matrices: Sequence[Bytes2D]) -> Bytes2D:
    """Like np.hstack, which is several times slower for narrow matrices."""
    if len(matrices) == 1 and matrices[0].flags.c_contiguous:
        return matrices[0]
    result = np.empty((len(matrices[0]), sum(matrix.shape[1] for matrix in matrices)), np.uint8)
    _fill(result, matrices)
    return result


def _fill(target: Bytes2D, matrices: Sequence[Bytes2D]) -> None:
    for matrix in matrices:
        _whole_rows(target[:, : matrix.shape[1]])[:] = _whole_rows(matrix)
        target = target[:, matrix.shape[1] :]


def _packed(matrix: Bytes2D, starts: Counts, size: int) -> Bytes2D:
    """`size` bytes with each row at its start, where it covers the padding of those before it."""
    result = np.zeros(size + matrix.shape[1], np.uint8)
    _write(matrix, starts, result)
    # numpy writes rows in order, but does not promise to. Only padding could cover a byte, as 0.
    if np.count_nonzero(result) != np.count_nonzero(matrix):
        for start, row in zip(starts, matrix, strict=True):
            result[start : start + len(row)] = row
    return result[:size]


def _write(matrix: Bytes2D, starts: Counts, target: Bytes2D) -> None:
    items = _whole_rows(matrix)
    np.ndarray(target.size - items.itemsize + 1, items.dtype, target, strides=(1,))[starts] = items


def _whole_rows(matrix: Bytes2D) -> np.ndarray[Any, Any]:
    """A view with one item for each row, so that numpy copies rows and not single bytes."""
    width = matrix.shape[1]
    return matrix.view(f"u{width}" if width in (1, 2, 4, 8) else f"V{width}")[:, 0]


def _cut(whole: Any, sizes: Sequence[int]) -> list[Any]:
    return [whole[start:stop] for start, stop in pairwise(accumulate(sizes, initial=0))]
