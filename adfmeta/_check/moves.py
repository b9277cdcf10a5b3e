"""Recognizing a file by its content, where its name does not lead to a record."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence

from adfmeta._check.tasks.read import read_like
from adfmeta._digest.compare import compare
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import FileReport, outcome_of
from adfmeta._digest.tree import Kind, Tree
from adfmeta._files.file import File
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request
from adfmeta.engines._base import Plan


class Moves:
    """Each `missing` file goes to the first new one with its digest. The rest stay `lost`."""

    def __init__(self, missing: Mapping[str, Tree]) -> None:
        self.lost = dict(missing)
        self.reports: dict[str, FileReport] = {}  # by the new name
        self._by_digest: dict[bytes | None, deque[str]] = {}
        for name, tree in missing.items():
            if tree.digest:
                self._by_digest.setdefault(tree.digest, deque()).append(name)

    def offer(self, name: str, shown: str, actual: Tree) -> None:
        candidates = self._by_digest.get(actual.digest)
        if candidates and name not in self.reports:
            recorded = self.lost.pop(old := candidates.popleft())
            message = f"the file was moved here from {old}"
            finding = Finding(FindingKind.MOVED, "/", message, expected=old, actual=name)
            findings = [finding, *compare(recorded, actual)]
            self.reports[name] = outcome_of(actual, findings, recorded).report(shown)


def by_content(
    files: Sequence[File], candidates: Sequence[Tree], dispatcher: Dispatcher
) -> Iterator[tuple[File, Tree, list[Tree]]]:
    """For each file whose digest some candidates have: its tree, and those candidates."""
    by_digest: dict[bytes | None, list[Tree]] = {}
    methods: dict[int, dict[int, Tree]] = {}
    for tree in candidates:
        if tree.digest:
            by_digest.setdefault(tree.digest, []).append(tree)
            methods.setdefault(_outline(tree), {}).setdefault(_method(tree), tree)
    if not by_digest:
        return
    like = next(iter(by_digest.values()))[0]
    first = Plan(algorithm=like.algorithm if like.algorithm.isalnum() else None)
    # A checksum list has the digest of the bytes, also for an HDF5 file.
    plain = like if all(tree.nodes["/"].kind is Kind.BYTES for tree in candidates) else None
    again: list[Request] = []
    for file, actual in dispatcher.each(read_like, (Request(e, first, plain) for e in files)):
        if not isinstance(actual, Tree):
            continue
        if actual.digest in by_digest:
            yield file, actual, by_digest[actual.digest]
        else:  # perhaps described with another algorithm or other block shapes
            alike = methods.get(_outline(actual), {})
            again += [Request(file, Plan(), t) for m, t in alike.items() if m != _method(actual)]
    for file, actual in dispatcher.each(read_like, again):
        if isinstance(actual, Tree) and actual.digest in by_digest:
            yield file, actual, by_digest[actual.digest]


def _outline(tree: Tree) -> int:
    return hash(frozenset((node.path, node.shape) for node in tree.nodes.values()))


def _method(tree: Tree) -> int:
    blocks = frozenset((n.path, n.blocks.shape) for n in tree.nodes.values() if n.blocks)
    return hash((tree.algorithm, blocks))
