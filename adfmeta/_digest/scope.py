"""Which part of a file a check with `--only` reads, and what the record stands in for."""

from collections.abc import Callable, Iterable, Sequence

from adfmeta._digest.grid import Grid, Region
from adfmeta._digest.rules import name_order, path_order
from adfmeta._digest.selection import Selection, parse_selection
from adfmeta._digest.tree import Kind, Node, Tree, ancestors, child_path, last_name, parent_path
from adfmeta._errors import AdfmetaError


class Scope:
    """Without selections, the whole file. With `chain`, also the groups up to the root."""

    def __init__(
        self, only: Sequence[str | Selection], recorded: Tree | None, *, chain: bool = True
    ) -> None:
        self._nodes = recorded.nodes if recorded else {}
        self._with_chain = chain
        self.is_whole = not only
        self._selections: dict[str, list[Selection]] = {}
        self._below: dict[str, set[str]] = {}
        for item in only:
            self._add(self._resolve(item) if isinstance(item, str) else [item])
        if chain and any(isinstance(item, str) for item in only):
            self._add_linked()

    def add_alone(self, group: str) -> None:
        """Read a group's attributes, and let the record stand in for its members."""
        self.is_whole = False
        self._below.setdefault(group, set())
        self._add_chain(group)

    def selects(self, path: str) -> bool:
        """Whether the object at `path` is to be read."""
        return self.is_whole or path in self._selections or self._is_inside(path)

    def passes_through(self, path: str) -> bool:
        """Whether `path` is a group to recompute between the root and a selection."""
        return self._with_chain and path in self._below

    def names_below(self, group: str) -> list[str]:
        """The members of `group` that lead to a selection."""
        return sorted(self._below.get(group, ()), key=name_order)

    def regions(self, path: str, shape: Sequence[int]) -> list[Region] | None:
        """The selected parts of a dataset, or None for all of it."""
        mine = self._selections.get(path, [])
        if not mine or any(selection.key is None for selection in mine) or self._is_inside(path):
            return None
        return [selection.region(tuple(shape)) for selection in mine]

    def blocks_to_read(self, path: str, grid: Grid, size: int) -> tuple[Sequence[int], bytearray]:
        """The numbers of the blocks to read, and a table that holds the others' digests."""
        node = self._nodes.get(path)
        blocks = node.blocks if node and node.shape == grid.shape else None
        if blocks and blocks.shape == grid.block and len(blocks.digests) == grid.total * size:
            regions = self.regions(path, grid.shape)
            if regions is not None:
                wanted = sorted({index for region in regions for index in grid.touching(region)})
                return wanted, bytearray(blocks.digests)
        return range(grid.total), bytearray(grid.total * size)

    def fill_in(self, tree: Tree) -> None:
        """Add the recorded members of the chain's groups that were not read."""
        if self.is_whole or not self._with_chain:
            return
        for path, node in self._nodes.items():
            parent = parent_path(path)
            beside = parent in self._below and path not in self._below and not self.selects(path)
            if beside and parent in tree.nodes and tree.nodes[parent].kind is Kind.GROUP:
                tree.nodes.setdefault(path, node)
        tree.nodes = {path: tree.nodes[path] for path in sorted(tree.nodes, key=path_order)}

    def _is_inside(self, path: str) -> bool:
        return any(group in self._selections for group in ancestors(path))

    def _add(self, selections: Iterable[Selection]) -> None:
        for selection in selections:
            self._selections.setdefault(selection.path, []).append(selection)
            self._add_chain(selection.path)

    def _add_chain(self, path: str) -> None:
        for group in ancestors(path):
            self._below.setdefault(group, set()).add(last_name(path))
            path = group

    def _add_linked(self) -> None:
        """A selected group is checked with all that its hard links lead to."""
        links = [node for node in self._nodes.values() if node.kind is Kind.HARD_LINK]
        while inside := [link for link in links if self._is_inside(link.path)]:
            links = [link for link in links if not self._is_inside(link.path)]
            self._add(Selection(link.target) for link in inside if link.target)

    def _resolve(self, text: str) -> list[Selection]:
        selection = parse_selection(text, self._nodes.__contains__)
        links, path = (
            follow_hard_links(selection.path, self._nodes.get)
            if self._with_chain
            else ([], selection.path)
        )
        node = self._nodes.get(path)
        if node is None:
            raise AdfmetaError(
                f"{selection.path} is not among the recorded objects",
                "Give the path of a group or dataset, from the root and through no soft link.",
            )
        if selection.key is not None:
            if node.kind is not Kind.DATASET:
                raise AdfmetaError(f"{node.path} is a {node.kind}", "Give its path alone.")
            if any(start == stop for start, stop in selection.region(node.shape)):
                raise AdfmetaError(
                    f"{text} selects no element of a dataset of shape {node.shape}",
                    "Give ranges inside the dataset.",
                )
        return [*map(Selection, links), Selection(path, selection.key)]


def follow_hard_links(path: str, node_at: Callable[[str], Node | None]) -> tuple[list[str], str]:
    """The later hard links that `path` passes, and the home of the object that it names."""
    links, home = [], "/"
    for name in filter(None, path.split("/")):
        home = child_path(home, name)
        node = node_at(home)
        if node and node.kind is Kind.HARD_LINK and node.target:
            links.append(home)
            home = node.target
    return links, home
