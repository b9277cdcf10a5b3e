"""The states of a dataset's blocks -> a picture of bounded size."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from adfmeta._digest.compare import shape_text
from adfmeta._digest.grid import Grid, all_of, region_text
from adfmeta._digest.outcome import counted
from adfmeta._report.block_states import BlockState, States

_COLUMNS, _ROWS = 48, 24
_STRIP_COLUMNS, _STRIP_ROWS = 40, 16
_WIDTH, _HEIGHT = 760, 336  # of all cells together, in pixels
_CELL_WIDTH, _CELL_HEIGHT = 120, 32  # at most
_DIGIT_WIDTH, _LINE_HEIGHT = 7, 15
_TIPS = 100


class Look(NamedTuple):
    """`mark` is a path from the middle of a cell. It tells the states apart without colour."""

    label: str
    fill: str
    ink: str = "none"
    mark: str = ""


LOOKS = {
    BlockState.CHANGED: Look("changed", "#c62828", "#fff", "m-4-4l8 8m0-8l-8 8"),
    BlockState.CORRUPT: Look("corrupt", "#4a148c", "#fff", "m0-4l4 4l-4 4l-4-4z"),
    BlockState.UNREADABLE: Look("unreadable", "#37474f", "#fff", "m0-4v5m0 2.8v.2"),
    BlockState.STORED_SUM: Look(
        "in the range of damaged sums", "#ffc94d", "#4d3500", "m-4-2h8m0 4h-8"
    ),
    BlockState.RESIZED: Look("resized, so not compared", "#a9cdf5", "#0b3d75", "m-4 0h8m-4-4v8"),
    BlockState.UNKNOWN: Look("not confirmed", "#e3e6ea", "#69727d", "m-3 3l6-6"),
    BlockState.TOLERATED: Look("within the tolerance", "#dcefd0", "#3d6b2a", "m-4 1l3-3l2 3l3-3"),
    BlockState.MATCHES: Look("intact", "#b7e0c3"),
}


class Layer(NamedTuple):
    """All cells of one state, as two paths. `blocks` counts its blocks in the whole dataset."""

    look: Look
    blocks: int
    cells: str
    marks: str


@dataclass
class BlockMap:
    """Lengths are in pixels from the first cell's corner. A tick is a place and an index."""

    caption: str
    cell: tuple[int, int]
    size: tuple[int, int]
    layers: list[Layer]
    borders: str
    top_title: str
    top_ticks: list[tuple[int, int]]
    left_title: str
    left_ticks: list[tuple[int, int]]
    tips: list[tuple[int, int, str]]

    @property
    def view(self) -> tuple[int, int, int, int]:
        """The box around the cells and their labels."""
        left = _label_width(self.left_ticks) + 24 if self.left_ticks else 6
        right = _label_width(self.top_ticks) // 2 + 4
        width = max(self.size[0] + right, _DIGIT_WIDTH * len(self.top_title))
        top = 40 if self.top_ticks else 28
        height = max(self.size[1] + 10, _DIGIT_WIDTH * len(self.left_title))
        return -left, -top, left + width, top + height


def _label_width(ticks: list[tuple[int, int]]) -> int:
    return _DIGIT_WIDTH * len(str(ticks[-1][1])) if ticks else 0


class _Axis:
    """One dimension, cut into at most `most` cells of whole blocks."""

    def __init__(self, grid: Grid, dimension: int, most: int) -> None:
        self.dimension = dimension
        self.blocks = -(-grid.counts[dimension] // most)  # in a cell
        self.cells = -(-grid.counts[dimension] // self.blocks)
        self._step, self._size = self.blocks * grid.block[dimension], grid.shape[dimension]

    def start(self, cell: int) -> int:
        return min(cell * self._step, self._size)

    def ticks(self, pitch: int, room: int, wrap: int = 1) -> list[tuple[int, int]]:
        """The first and last border between cells, and as many between as have `room`."""
        every, last = -(-room // pitch), -(-self.cells // wrap)
        borders = [*range(0, max(last - every + 1, 1), every), last]
        return [(border * pitch, self.start(border * wrap)) for border in borders]


def block_map(grid: Grid, states: States) -> BlockMap:
    """Shows the two dimensions with the most blocks. A single one runs on over several rows."""
    split = [dimension for dimension, count in enumerate(grid.counts) if count > 1] or [0]
    shown = sorted(sorted(split, key=lambda dimension: -grid.counts[dimension])[:2])
    is_strip = len(shown) == 1
    limits = [_STRIP_COLUMNS * _STRIP_ROWS] if is_strip else [_ROWS, _COLUMNS]
    axes = [_Axis(grid, dimension, most) for dimension, most in zip(shown, limits, strict=True)]
    cells = _worst_in_cells(grid, states, axes)
    down, across = axes[0], axes[-1]
    columns = min(across.cells, _STRIP_COLUMNS) if is_strip else across.cells
    rows = [cells[start : start + columns] for start in range(0, len(cells), columns)]
    width = min(_WIDTH // columns, _CELL_WIDTH)
    height = min(_HEIGHT // len(rows), _CELL_HEIGHT, width if rows[1:] else _CELL_HEIGHT)

    def tip(cell: int) -> tuple[int, int, str]:
        row, column = divmod(cell, columns)
        region = list(all_of(grid.shape))
        for axis, place in zip(axes, [cell] if is_strip else [row, column], strict=True):
            region[axis.dimension] = axis.start(place), axis.start(place + 1)
        text = f"{region_text(tuple(region))}: {LOOKS[BlockState(cells[cell])].label}"
        return column * width, row * height, text

    is_wrapped = is_strip and len(rows) > 1
    label_room = _DIGIT_WIDTH * (len(str(grid.shape[across.dimension])) + 2)
    left_ticks = down.ticks(height, _LINE_HEIGHT + 5, columns if is_strip else 1)
    worst_first = sorted(range(len(cells)), key=lambda cell: -cells[cell])[:_TIPS]
    return BlockMap(
        _caption(grid, axes, [dimension for dimension in split if dimension not in shown]),
        (width, height),
        (width * columns, height * len(rows)),
        list(_layers(states, rows, width, height)),
        _borders(rows, width, height),
        f"index in dimension {across.dimension}" + (", row after row" if is_wrapped else ""),
        [] if is_wrapped else across.ticks(width, label_room),
        "" if is_strip else f"dimension {down.dimension}",
        left_ticks if len(rows) > 1 else [],
        [tip(cell) for cell in worst_first if cells[cell] > BlockState.UNKNOWN],
    )


def _worst_in_cells(grid: Grid, states: States, axes: list[_Axis]) -> list[int]:
    hidden = set(range(len(grid.counts))) - {axis.dimension for axis in axes}
    cells = states.reshape(grid.counts).max(axis=tuple(hidden))
    for number, axis in enumerate(axes):
        cells = np.maximum.reduceat(cells, range(0, cells.shape[number], axis.blocks), number)
    return list(cells.ravel().tolist())


def _layers(states: States, rows: list[list[int]], width: int, height: int) -> Iterator[Layer]:
    cells: dict[int, list[str]] = {state: [] for state in BlockState}
    marks: dict[int, list[str]] = {state: [] for state in BlockState}
    for row, line in enumerate(rows):
        x, y = 0, row * height
        for state, run in groupby(line):
            length = len(list(run)) * width
            cells[state].append(f"M{x} {y}h{length}v{height}H{x}z")
            if mark := LOOKS[BlockState(state)].mark:
                middles = range(x + width // 2, x + length, width)
                marks[state] += [f"M{middle} {y + height // 2}{mark}" for middle in middles]
            x += length
    for state, look in LOOKS.items():
        if blocks := int(np.count_nonzero(states == state)):
            yield Layer(look, blocks, "".join(cells[state]), "".join(marks[state]))


def _borders(rows: list[list[int]], width: int, height: int) -> str:
    """The lines between cells. The last row may be short."""
    down = (
        f"M{column * width} 0V{height * (len(rows) - (column >= len(rows[-1])))}"
        for column in range(1, len(rows[0]))
    )
    across = (f"M0 {row * height}H{width * len(rows[row])}" for row in range(1, len(rows)))
    return "".join([*down, *across])


def _caption(grid: Grid, axes: list[_Axis], hidden: list[int]) -> str:
    block = shape_text(tuple(map(min, grid.block, grid.shape)))
    text = f"{counted(grid.total, 'block')} of shape {block}."
    merged = math.prod([axis.blocks for axis in axes] + [grid.counts[other] for other in hidden])
    if merged > 1:
        text += f" A cell shows the worst of up to {merged:,} blocks"
        others = f"dimension{'s' if len(hidden) > 1 else ''} {', '.join(map(str, hidden))}"
        text += f", through all of {others}." if hidden else "."
    return text
