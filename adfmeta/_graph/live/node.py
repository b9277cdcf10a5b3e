"""One node of a live graph."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from adfmeta._digest.coverage import USER_BLOCK, notes_on, uncovered_in
from adfmeta._digest.findings import Finding
from adfmeta._digest.tree import Kind, Node, Tree, hexadecimal, is_within
from adfmeta._errors import AdfmetaError, DamagedError, Status, UnverifiableError
from adfmeta._graph.description.fingerprint import shape_text, table_digest
from adfmeta._graph.description.read import Role
from adfmeta._graph.live.data_files import BoundFile
from adfmeta._graph.vocabulary import is_hdf5
from adfmeta.engines._base import Engine

_HARD_LINK = 0  # libhdf5's H5L_TYPE_HARD


class LiveNode:
    """A file, an object in it or a hash dataset, tied to the data.

    `file` is the file's path in the graph, and `path` the object's in the file.
    `recorded` is the graph's value in hexadecimal, or None where it has none.
    """

    def __init__(
        self, iri: str, bound: BoundFile, path: str, role: Role, recorded: bytes | None
    ) -> None:
        self.iri = iri
        self.file = bound.tree.name
        self.path = path
        self.kind = str(bound.tree.nodes[path].kind) if role == "object" else role
        self.recorded = hexadecimal(recorded)
        self._bound = bound
        self._role = role

    @property
    def engine(self) -> Engine:
        """The engine that the node's canonicalization selects."""
        return self._bound.engine

    def recompute(self) -> str:
        """The value that the data gives now. Reads what this node covers, each time."""
        return self._value_in(self._bound.read(self.path)).hex()

    def matches(self) -> bool:
        """Whether the data is still as recorded. Raises UnverifiableError if none can tell.

        Warns where it is, but leads to data that no digest covers, as an external link does.
        """
        return self._matches(BoundFile.read, partial(warnings.warn, stacklevel=3))

    @contextmanager
    def open(self) -> Iterator[Any]:
        """The h5py file, group or dataset, read-only, for a `with` block."""
        if not is_hdf5(self.engine.canonicalization):
            raise AdfmetaError(f"{self.file} is no HDF5 file", "Use recompute() or matches().")
        from adfmeta.engines._hdf5.file.open import open_file

        with open_file(self._bound.location) as file:
            yield self._object_in(file)

    def __repr__(self) -> str:
        return f"<{self.kind} {self.path!r} in {self.file!r}, recorded {self.recorded}>"

    def _object_in(self, file: Any) -> Any:
        found = file
        for name in filter(None, self.path.encode(errors="surrogateescape").split(b"/")):
            links = getattr(found.id, "links", None)
            if links is None or name == b"." or not links.exists(name):
                raise self._missing()
            if links.get_info(name).type != _HARD_LINK:
                raise UnverifiableError(
                    f"{self.path} is or passes a link, which adfmeta never follows",
                    "Open the node that it leads to.",
                )
            found = found[name]
        if getattr(found, "is_virtual", False) or getattr(found, "external", None):
            raise UnverifiableError(
                f"{self.path} keeps its data in other files", "Open it with h5py, if you trust it."
            )
        return found["/"] if found is file and self._role != "file" else found

    def _missing(self) -> DamagedError:
        return DamagedError(f"{self.path} is missing from {self.file}", "Restore it from a copy.")

    def _value_in(self, now: Tree) -> bytes:
        """This node's value in a tree that was just read. Raises if it has none there."""
        node = now.nodes.get(self.path)
        if node is not None and node.kind is Kind.SYMLINK:
            raise UnverifiableError(f"{self.file} is a link, which has no digest", "Use matches().")
        if node is not None and self._role != "hash dataset" and node.digest is not None:
            return node.digest
        if node is not None and self._role == "hash dataset" and not node.problem:
            if node.blocks is None:
                raise DamagedError(f"{self.path} no longer has blocks", "Restore it from a copy.")
            return table_digest(now.algorithm, node.blocks)
        # If a hard link has no digest, report the read error of its canonical path.
        places = {self.path, node.target or self.path} if node else {self.path}
        causes = [
            finding
            for finding in now.findings
            if any(is_within(finding.path, at) or is_within(at, finding.path) for at in places)
        ]
        if causes:
            raise _error(max(causes, key=lambda finding: finding.status is Status.DAMAGED))
        if node is None:
            raise self._missing()
        raise UnverifiableError(f"{self.path} could not be read", "Verify the file to see why.")

    def _matches(
        self, read: Callable[[BoundFile, str], Tree], doubt: Callable[[str], None]
    ) -> bool:
        """Before the answer True, `doubt` is told of the first part that no digest covers."""
        try:
            now = read(self._bound, self.path)
        except AdfmetaError as error:
            if error.status is Status.DAMAGED:
                return False
            raise
        faults = [f for f in self._bound.tree.findings if f.status is Status.DAMAGED]
        if any(is_within(fault.path, self.path) for fault in faults) or self._difference(now):
            return False
        recorded = self._bound.tree.nodes
        within = () if self._role == "hash dataset" else self._bound.paths_within(self.path)
        if any(_retyped(recorded[path], now.nodes.get(path)) for path in within):
            return False
        nodes = [now.nodes[path] for path in within if path in now.nodes]
        nodes += (recorded.get(n.target or "", n) for n in nodes[:] if n.kind is Kind.HARD_LINK)
        uncovered = uncovered_in(nodes, ())
        if self._role == "file" and now.user_block and self._bound.tree.user_block is None:
            uncovered.append(USER_BLOCK)
        for note in notes_on(uncovered)[:1]:
            doubt(f"{self.file} {note}")
        return True

    def _difference(self, now: Tree) -> str | None:
        """How `now` departs from this node's own record. Raises if that cannot be told."""
        was = self._bound.tree
        if was.nodes["/"].kind is Kind.SYMLINK:
            target = was.nodes["/"].target
            return (
                None if now.nodes["/"].target == target else f"It is no longer a link to {target}."
            )
        if self.recorded is None:
            problem = self._bound.tree.nodes[self.path].problem
            raise UnverifiableError(
                f"the graph records no value for the {self.kind} {self.path}",
                f"It could not be read: {problem}" if problem else "`adfmeta verify` tells why.",
            )
        try:
            fresh = self._value_in(now).hex()
        except DamagedError as error:
            return str(error)
        if fresh != self.recorded:
            return f"This {self.kind} now gives {fresh}; the graph records {self.recorded}."
        if self._role == "file" and None not in (was.user_block, now.user_block):
            return None if was.user_block == now.user_block else "Its user block has changed."
        if self._role != "object":
            return None
        return _retyped(self._bound.tree.nodes[self.path], now.nodes[self.path])


def _retyped(was: Node, now: Node | None) -> str | None:
    """What the description records and the digest leaves out, such as int32 or float32."""
    if now is None or was.attributes is None or now.attributes is None:
        return None
    if (was.datatype, was.shape) != (now.datatype, now.shape):
        return f"It was {_typed(was)}, and is now {_typed(now)}."
    if was.fill_value not in (None, now.fill_value):
        return "It has another fill value."
    if _attribute_types(was) != _attribute_types(now):
        return "An attribute has another type or shape."
    return None


def _typed(node: Node) -> str:
    return f"{node.datatype or node.kind}{'' if node.shape is None else shape_text(node.shape)}"


def _attribute_types(node: Node) -> dict[str, object]:
    return {name: attribute[:2] for name, attribute in (node.attributes or {}).items()}


def _error(finding: Finding) -> AdfmetaError:
    kind = DamagedError if finding.status is Status.DAMAGED else UnverifiableError
    return kind(f"{finding.path}: {finding.message}")
