"""Where a netCDF-3 file has its variables, and reading their values.

The variables of fixed size come first. Then each record holds one slice of every variable that
has the unlimited dimension.
"""

import math
import os
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from adfmeta._digest import rules
from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._digest.grid import Region, Shape, all_of, extents, region_text
from adfmeta._digest.tree import child_path
from adfmeta._limits import MIB
from adfmeta._platform import preadinto
from adfmeta.engines._arrays.contents import (
    ArrayOrGroup,
    Hierarchy,
    StoredArray,
    Values,
    as_attribute,
)
from adfmeta.engines._netcdf3.header import Header, Variable, padded
from adfmeta.engines._parts import damage, unchecked

_WORTH_SKIPPING = 16 * 1024  # bytes; a smaller gap is quicker to read than to ask again after it
_LISTED_RANGES = 16  # a block in more records than this gets one range, from first to last


class _Stored(StoredArray):
    """One variable. `record_size` is the distance between two of its records."""

    def __init__(self, file: BinaryIO, variable: Variable, records: int, record_size: int) -> None:
        path = child_path("/", variable.name.replace("%", "%25").replace("/", "%2F"))
        shape = tuple(size or records for _, size in variable.dimensions)
        super().__init__(path, variable.dtype, shape, None)
        self._file, self._begin, self.offset = file, variable.begin, variable.begin
        sizes = (*self.shape, self.dtype.itemsize)
        self.strides = [math.prod(sizes[axis + 1 :]) for axis in range(len(self.shape))]
        if _has_records(variable):
            self.strides[0] = record_size

    def span(self, region: Region) -> tuple[int, int]:
        steps = zip(region, self.strides, strict=True)
        start = self._begin + sum(first * step for (first, _), step in steps)
        return start, start + self._length(extents(region))

    def values(self, region: Region) -> Values:
        values = np.empty(extents(region), self.dtype)
        self._read_box(values, self.span(region)[0])
        return values

    def locate(self, finding: Finding, region: Region) -> Finding:
        ranges = [self.span(region)]
        if not self.run_length(region) and extents(region)[0] <= _LISTED_RANGES:
            ranges = [self.span(((row, row + 1), *region[1:])) for row in range(*region[0])]
        return replace(finding, byte_ranges=tuple(ranges))

    def _length(self, shape: Shape) -> int:
        """The bytes that a box of `shape` spans. A shorter shape is that of the last axes."""
        steps = self.strides[len(self.strides) - len(shape) :]
        last = sum((size - 1) * step for size, step in zip(shape, steps, strict=True))
        return last + self.dtype.itemsize

    def _read_box(self, values: Values, offset: int) -> None:
        if self._length(values.shape) == values.nbytes:
            return self._read_run(values, offset)
        steps, row_length = self.strides[-values.ndim :], self._length(values.shape[1:])
        if steps[0] - row_length > _WORTH_SKIPPING or row_length > MIB:
            read = self._read_run if row_length * len(values) == values.nbytes else self._read_box
            for row in range(len(values)):
                read(values[row, ...], offset + row * steps[0])
            return None
        count = max(MIB // steps[0], 1)
        for row in range(0, len(values), count):
            rows = values[row : row + count]
            spanned = np.empty(self._length(rows.shape), np.uint8)
            self._read_run(spanned, offset + row * steps[0])
            rows[...] = np.ndarray(rows.shape, self.dtype, spanned, strides=steps)
        return None

    def _read_run(self, values: Values, offset: int) -> None:
        buffer = values.reshape(-1).view(np.uint8).data
        if preadinto(self._file.fileno(), buffer, offset) < values.nbytes:
            cause, advice = "the file became shorter while it was read", "Try again."
            raise FileProblem(unchecked(FindingKind.UNSTABLE, "/", cause, advice))


def hierarchy_of(file: BinaryIO) -> Hierarchy:
    """The root group and its variables. Raises FileProblem if the header is broken."""
    file_size = os.fstat(file.fileno()).st_size
    header = Header(file, file_size)
    in_records = list(filter(_has_records, header.variables))
    sizes = list(map(_slice_size, in_records))
    record_size = sizes[0] if len(sizes) == 1 else sum(map(padded, sizes))  # one has no padding
    first_record = min((variable.begin for variable in in_records), default=file_size)
    _require_own_places(header, first_record + record_size)
    records = header.records
    if records is None:
        records = max(file_size - first_record, 0) // record_size if in_records else 0
    hierarchy, end = Hierarchy({"/": _root(header)}), header.size
    for variable in header.variables:
        array = _Stored(file, variable, records, record_size)
        hierarchy.members[array.path] = member = ArrayOrGroup(array=array)
        if names := [dimension.name for dimension in variable.dimensions]:
            member.add(rules.DIMENSIONS, as_attribute(np.array(names, object)))
        for name, attribute in variable.attributes:
            member.add(name, attribute)
        stop = array.span(all_of(array.shape))[1] if all(array.shape) else variable.begin
        if all(array.shape) and stop > file_size:
            member.problem = _cut_off(array, file_size)
        end = max(end, padded(stop))
    if file_size > end:
        hierarchy.notes.append(f"{file_size - end:,} bytes at its end belong to no variable")
    return hierarchy


def _root(header: Header) -> ArrayOrGroup:
    root = ArrayOrGroup()
    used = {dimension for variable in header.variables for dimension in variable.dimensions}
    if unused := sorted(f"{name}={size}" for name, size in set(header.dimensions) - used):
        root.add(rules.UNUSED_DIMENSIONS, as_attribute(np.array(unused, object)))
    for name, attribute in header.attributes:
        root.add(name, attribute)
    return root


def _has_records(variable: Variable) -> bool:
    return bool(variable.dimensions) and not variable.dimensions[0].size


def _slice_size(variable: Variable) -> int:
    """Its bytes in one record, or all of them if it has no records."""
    return math.prod(size or 1 for _, size in variable.dimensions) * variable.dtype.itemsize


def _require_own_places(header: Header, end_of_record: int) -> None:
    """Variables that share bytes would let a small file claim any amount of data."""
    end = header.size
    for variable in sorted(header.variables, key=lambda v: (_has_records(v), v.begin)):
        start, stop = variable.begin, variable.begin + _slice_size(variable)
        is_misplaced = start < end or (_has_records(variable) and stop > end_of_record)
        # scipy gives all variables without a record one place.
        if is_misplaced and (header.records != 0 or not _has_records(variable)):
            cause = f"its header is broken: it puts {variable.name} where other data is"
            raise FileProblem(damage(FindingKind.CORRUPT, "/", cause, 0, header.size))
        end = stop


def _cut_off(array: _Stored, file_size: int) -> Finding:
    region = all_of(array.shape)
    if region:
        end_of_first = array.span(((0, 1), *region[1:]))[1]
        whole_rows = max((file_size - end_of_first) // array.strides[0] + 1, 0)
        region = ((whole_rows, array.shape[0]), *region[1:])
    cause = f"the file ends at byte {file_size:,}, before its values {region_text(region)} do"
    finding = damage(FindingKind.TRUNCATED, array.path, cause, *array.span(region))
    return replace(finding, region=region or None)
