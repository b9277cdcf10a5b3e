"""netCDF's view of a tree: variables with named dimensions, whichever format holds them.

netCDF-4 keeps each dimension as a dataset, its scale, to which the variables refer. The trees of
netCDF-3 and Zarr give each variable an attribute with the names.
"""

from functools import cached_property
from typing import Any

from adfmeta._digest import rules
from adfmeta._digest.attribute_values import attribute_of, encode, hasher_of, holds, values_of
from adfmeta._digest.grid import Shape
from adfmeta._digest.tree import Node, Tree, ancestors, child_path, last_name, parent_path

DIMENSION_LIST, DIMENSION_ID, COORDINATES = "DIMENSION_LIST", "_Netcdf4Dimid", "_Netcdf4Coordinates"
FILL_VALUE = "_FillValue"

_NOT_A_COORDINATE = "_nc4_non_coord_"  # before the name of a variable that a dimension has taken
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable."
_TO_OBJECT = rules.pack_long(1) + rules.pack_int(2)  # opens a sequence of one object reference
_DEFAULT_FILLS: dict[str, int | float] = {
    **{f"int{bits}": 1 - 2 ** (bits - 1) for bits in (8, 16, 32)},
    **{f"uint{bits}": 2**bits - 1 for bits in (8, 16, 32)},
    "int64": 2 - 2**63,
    "uint64": 2**64 - 2,
    **dict.fromkeys(("float32", "float64"), 15.0 * 2**119),
}


class NetcdfView:
    """Answers from a tree's small values, and where it has none, from their digests."""

    def __init__(self, tree: Tree) -> None:
        self._nodes, self._new = tree.nodes, hasher_of(tree)
        self.is_hdf5 = tree.canonicalization == rules.ADF_HDF_2

    def is_scale(self, node: Node) -> bool:
        """Whether `node` is a dimension of netCDF-4, with or without a variable."""
        return self.is_hdf5 and holds(attribute_of(node, "CLASS"), ["DIMENSION_SCALE"], self._new)

    def is_bare_dimension(self, node: Node) -> bool:
        """Whether `node` stands for a dimension alone, so that readers show no variable."""
        if not self.is_scale(node):
            return False
        known = [
            text for text in values_of(node, "NAME") or () if str(text).startswith(_NO_VARIABLE)
        ]
        usual = [f"{_NO_VARIABLE}{size:10}" for size in (0, 1, *(node.shape or ()))]
        name = attribute_of(node, "NAME")
        return any(holds(name, [text], self._new) for text in (*known, *usual, _NO_VARIABLE))

    def dimensions(self, node: Node) -> list[str] | None:
        """The names of a dataset's dimensions: [] without any, and None if they are unknown."""
        values: Any
        if not self.is_hdf5:
            values = values_of(node, rules.DIMENSIONS)
            return values and list(map(str, values)) if attribute_of(node, rules.DIMENSIONS) else []
        if listed := attribute_of(node, DIMENSION_LIST):
            values = (
                values_of(node, DIMENSION_LIST) if "vlen(reference" in listed.datatype else None
            )
            return values and [" and ".join(map(last_name, scales)) for scales in values]
        if not self.is_scale(node):
            return []
        if len(node.shape or ()) == 1:
            return [last_name(node.path)]
        values = values_of(node, COORDINATES)
        paths = {number: path for path, number in self._scale_numbers.items()}
        return values and [last_name(paths.get(number, "?")) for number in values]

    def has_dimensions(self, node: Node, names: list[str] | None) -> bool:
        """Whether `names` are known, and a dataset has just these dimensions."""
        if (known := self.dimensions(node)) is not None or names is None:
            return names is not None and known == names
        if not self.is_hdf5:
            return holds(attribute_of(node, rules.DIMENSIONS), names, self._new)
        scales = [self._scale(node, name) for name in names]
        if listed := attribute_of(node, DIMENSION_LIST):
            data = b"".join(_TO_OBJECT + rules.text(path) for path in scales)
            data = rules.attribute_bytes("vlen(reference)", (len(names),), data)
            return listed.digest == self._new(data).digest()
        numbers = [self._scale_numbers.get(path, -1) for path in scales]
        return holds(attribute_of(node, COORDINATES), numbers, self._new)

    def _scale(self, node: Node, name: str) -> str:
        """The path of the nearest dimension of this name, or "" if there is none."""
        paths = (child_path(group, name) for group in ancestors(node.path))
        return next((p for p in paths if p in self._nodes and self.is_scale(self._nodes[p])), "")

    @cached_property
    def _scale_numbers(self) -> dict[str, int]:
        scales = list(filter(self.is_scale, self._nodes.values()))
        numbers = {self._new(rules.pack_int(n)).digest(): n for n in range(len(scales))}
        return {
            node.path: numbers[stated.digest]
            for node in scales
            if (stated := attribute_of(node, DIMENSION_ID)) and stated.digest in numbers
        }


def shown_path(path: str) -> str:
    """The path under which readers show a dataset of netCDF-4."""
    return child_path(parent_path(path), last_name(path).removeprefix(_NOT_A_COORDINATE))


def shapes_for_copy(recorded: Tree) -> dict[str, Shape]:
    """The recorded block shapes, by the paths that a copy in another format may have."""
    shapes = recorded.block_shapes()
    if recorded.canonicalization == rules.ADF_HDF_2:
        return shapes | {shown: s for p, s in shapes.items() if (shown := shown_path(p)) != p}
    hidden = (child_path(parent_path(p), _NOT_A_COORDINATE + last_name(p)) for p in shapes)
    return dict(zip(hidden, shapes.values(), strict=True)) | shapes


def fill_of(short: Node, long: Node) -> bytes:
    """The canonical bytes that readers give for `short` beyond its end, or b"" if unknown.

    `long` is its copy, which holds the attributes' values.
    """
    datatype = long.datatype or ""
    default: list[Any] = [_DEFAULT_FILLS.get(datatype, "")]
    values = values_of(long, FILL_VALUE) if attribute_of(short, FILL_VALUE) else default
    return encode(datatype, values or ()) or b""
