"""A graph bound to its data, whose nodes can be computed again."""

from collections.abc import Iterator
from contextlib import suppress

from adfmeta._digest.algorithms import DIGEST_SIZES
from adfmeta._digest.selection import normal_path
from adfmeta._digest.tree import Tree
from adfmeta._errors import AdfmetaError, Status
from adfmeta._graph.description.fingerprint import table_digest
from adfmeta._graph.description.read import Described, owners
from adfmeta._graph.description.read_node import from_base64, read_method
from adfmeta._graph.description.statements import Index
from adfmeta._graph.live.data_files import BoundFile, Data, Read
from adfmeta._graph.live.node import LiveNode
from adfmeta._graph.validation.result import Violation
from adfmeta._output import StrPath


class LiveGraph:
    """What `bind` returns. `live[key]` takes an IRI, a path in the file, or (file, path).

    A file's own path gives the file's node. Paths mean the latest version; IRIs reach all.
    Iterating gives the node of each file, object and hash dataset.
    """

    def __init__(self, index: Index, files: list[Described], data: StrPath, read: Read) -> None:
        self._index = index
        self._files = files
        self._latest = {file.tree.name: file for file in files}
        self._data = Data(data, set(self._latest))
        self._bound = {file.subject: BoundFile(file.tree, self._data, read) for file in files}
        self._owners = owners(index, files)
        self._subjects = {
            (file.subject, path): subject for file in files for subject, path in file.paths.items()
        }

    def __getitem__(self, key: object) -> LiveNode:
        if isinstance(key, tuple):
            return self._at(*map(str, key))
        text = str(getattr(key, "value", key))
        if text in self._owners:
            return self._node(text)
        if text in self._latest:
            return self._node(self._latest[text].subject)
        if not text.startswith("/"):
            raise KeyError(f"{text} is no file, path or digest of this graph")
        if len(self._data.names) > 1:
            raise KeyError(f"the graph describes several files: ask for (file, {text!r})")
        return self._at(next(iter(self._data.names)), text)

    def __contains__(self, key: object) -> bool:
        with suppress(KeyError):
            return bool(self[key])
        return False

    def __iter__(self) -> Iterator[LiveNode]:
        return (node for file in self._files for node in self._nodes_of(file))

    def __repr__(self) -> str:
        names = sorted(self._data.names)
        return f"<live graph of {names[0] if len(names) == 1 else f'{len(names)} files'}>"

    def _at(self, name: str, path: str) -> LiveNode:
        file, path = self._latest.get(name), normal_path(path)
        if file is None or path not in file.tree.nodes:
            raise KeyError(f"the graph describes no {path} in {name}")
        return self._node(self._subjects.get((file.subject, path), file.subject))

    def _node(self, subject: str) -> LiveNode:
        """The node for the IRI of a file, object, hash dataset or digest."""
        index = self._index
        file, path, role = self._owners[subject]
        digests = index.values(subject, "adf-audit:hasDigest") or [subject]
        method = read_method(index, index.across(digests, "adf-audit:hasDigestMethod"))
        bound = self._bound[file.subject].by_method(method)
        node = file.tree.nodes[path]
        recorded = None
        if role != "hash dataset":
            values = index.across(digests, "adf-audit:digestValue")
            recorded = from_base64(values[0]) if len(values) == 1 else node.digest
        elif node.blocks and not node.problem and file.tree.algorithm in DIGEST_SIZES:
            # Other writers' values may follow other rules, so only a table that is here counts.
            is_here = node.blocks.digests or 0 in (node.shape or ())
            recorded = table_digest(file.tree.algorithm, node.blocks) if is_here else None
        return LiveNode(subject, bound, path, role, recorded)

    def _nodes_of(self, file: Described) -> Iterator[LiveNode]:
        yield self._node(file.subject)
        for subject in file.paths:
            yield self._node(subject)
            for digest in self._index.subjects("adf-hash:checksumDatasetOf", subject):
                yield from map(self._node, self._index.subjects("adf-audit:hasDigest", digest))

    def _violations(self) -> Iterator[Violation]:
        """One for each node whose value the data no longer gives. Each file is read once."""
        for file in self._files:
            if file.tree.name in self._data.names:
                yield from self._violations_of(file)

    def _violations_of(self, file: Described) -> Iterator[Violation]:
        trees: dict[BoundFile, Tree | None] = {}
        for node in self._nodes_of(file):
            message, status = None, Status.DAMAGED
            try:
                if node._bound not in trees:
                    trees[node._bound] = None  # a file that cannot be read is reported once
                    trees[node._bound] = node._bound.read("/")
                now = trees[node._bound]
                if now and (node.recorded or node._role != "hash dataset"):
                    message = node._difference(now)
            except AdfmetaError as error:
                message = str(error)
                status = Status.DAMAGED if error.status is Status.DAMAGED else Status.UNVERIFIABLE
            if message:
                yield Violation(
                    "data", message, status=status, node=node.iri, file=node.file, path=node.path
                )

    def _notes(self) -> list[str]:
        """A note, if the data is one file and the graph describes others too."""
        others = len(self._latest) - len(self._data.names)
        return [f"described files that were not compared with data: {others}"] if others else []
