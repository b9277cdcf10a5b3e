"""Which part of a file a check with `--only` reads, and what the record stands in for."""

from collections.abc import Sequence

from adfmeta._errors import AdfmetaError
from adfmeta.digest._grid import Grid, Region
from adfmeta.digest._rules import path_order
from adfmeta.digest._selection import Selection, parse_selection
from adfmeta.digest._tree import Kind, Tree, ancestors, parent_path


class Scope:
    """Without selections, the whole file."""

    def __init__(self, only: Sequence[str], recorded: Tree | None, *, chain: bool = True) -> None:
        self._nodes = recorded.nodes if recorded else {}
        self.is_whole = not only
        self.selections = [self._resolve(text) for text in only]
        self.tops = {selection.path for selection in self.selections}
        self._chain = {up for top in self.tops for up in ancestors(top)} if chain else set()

    def selects(self, path: str) -> bool:
        return self.is_whole or path in self.tops or not self.tops.isdisjoint(ancestors(path))

    def passes_through(self, path: str) -> bool:
        """Whether `path` is a group between the root and a selection."""
        return path in self._chain

    def regions(self, path: str) -> list[Region] | None:
        """The selected parts of a dataset, or None for all of it."""
        mine = [selection for selection in self.selections if selection.path == path]
        if not mine or any(selection.key is None for selection in mine):
            return None
        if not self.tops.isdisjoint(ancestors(path)):
            return None
        return [selection.region(self._nodes[path].shape) for selection in mine]

    def blocks_to_read(self, path: str, grid: Grid, size: int) -> tuple[Sequence[int], bytearray]:
        """The numbers of the blocks to read, and a table that holds the others' digests."""
        regions = self.regions(path) if self.selections else None
        if regions is not None:
            node = self._nodes[path]
            if node.blocks and (node.shape, node.blocks.shape) == (grid.shape, grid.block):
                wanted = sorted({index for region in regions for index in grid.touching(region)})
                if len(node.blocks.digests) == grid.total * size:
                    return wanted, bytearray(node.blocks.digests)
        return range(grid.total), bytearray(grid.total * size)

    def fill_in(self, tree: Tree) -> None:
        """Add the recorded members of the chain's groups that were not read."""
        if not self._chain:
            return
        for path, node in self._nodes.items():
            parent = parent_path(path)
            beside = parent in self._chain and path not in self._chain and not self.selects(path)
            if beside and parent in tree.nodes and tree.nodes[parent].kind is Kind.GROUP:
                tree.nodes[path] = node
        tree.nodes = {path: tree.nodes[path] for path in sorted(tree.nodes, key=path_order)}

    def _resolve(self, text: str) -> Selection:
        selection = parse_selection(text, self._nodes.__contains__)
        node = self._nodes.get(selection.path)
        if node is None:
            raise AdfmetaError(
                f"{selection.path} is not among the recorded objects",
                "Give the path of a group or dataset, from the root of the file.",
            )
        if selection.key is not None:
            if node.kind is not Kind.DATASET:
                raise AdfmetaError(f"{node.path} is a {node.kind}", "Give its path alone.")
            if any(start == stop for start, stop in selection.region(node.shape)):
                raise AdfmetaError(
                    f"{text} selects no element of a dataset of shape {node.shape}",
                    "Give ranges inside the dataset.",
                )
        return selection
