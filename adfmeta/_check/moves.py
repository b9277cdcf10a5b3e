"""Recognizing a file by its content, where its name does not lead to an entry."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from functools import cache

from adfmeta._check.tasks.read import read_like
from adfmeta._digest.algorithms import BYTE_DIGEST_SIZES, hasher_for
from adfmeta._digest.compare import compare
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import Outcome, outcome_of
from adfmeta._digest.tree import Kind, Tree, hexadecimal, last_name
from adfmeta._files.file import File
from adfmeta._files.names import normal_form
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request
from adfmeta.engines._base import Plan

_NAMESAKES_COMPARED = 1000  # a name that more lost files share tells nothing


class Moves:
    """Gives each lost file to at most one new one. The rest stay in `lost`.

    `lost` has each file's digest in hexadecimal, by its name. An empty file is never recognized.
    """

    def __init__(self, lost: Mapping[str, str | None]) -> None:
        self.lost = dict(lost)
        self._by_digest: dict[str | None, deque[str]] = {}
        self._by_last_name: dict[str, dict[str, None]] = {}
        for name, digest in lost.items():
            self._by_last_name.setdefault(normal_form(last_name(name)), {})[name] = None
            if digest and not _is_of_nothing(digest):
                self._by_digest.setdefault(digest, deque()).append(name)

    def same_content(self, digest: str | None) -> str | None:
        """Takes a lost file with this digest, and returns its name."""
        candidates = self._by_digest.get(digest, deque())
        return self._take(candidates.popleft()) if candidates else None

    def same_name(self, name: str) -> str | None:
        """The lost file of this last name whose path is most alike: it was moved and changed."""
        alike = self._by_last_name.get(normal_form(last_name(name)), {})
        if len(alike) > _NAMESAKES_COMPARED:
            return None
        folders = set(name.split("/"))
        return max(alike, key=lambda old: len(folders.intersection(old.split("/"))), default=None)

    def _take(self, name: str) -> str:
        del self.lost[name], self._by_last_name[normal_form(last_name(name))][name]
        return name


def move_finding(old: str, new: str) -> Finding:
    """For the file `new`, which the record knows as `old`."""
    message = f"the file was moved here from {old}"
    return Finding(FindingKind.MOVED, "/", message, expected=old, actual=new)


def explain_moves(
    lost: Mapping[str, Tree], arrived: Mapping[str, Tree]
) -> tuple[dict[str, Outcome], list[str]]:
    """The outcome of each arrival that is a lost file, by its new name, and those still lost."""
    moves, moved = Moves({name: hexadecimal(tree.digest) for name, tree in lost.items()}), {}
    for name, actual in arrived.items():
        if old := moves.same_content(hexadecimal(actual.digest)):
            findings = [move_finding(old, name), *compare(lost[old], actual)]
            moved[name] = outcome_of(actual, findings, lost[old])
    return moved, list(moves.lost)


def by_content(
    files: Sequence[File], candidates: Sequence[Tree], dispatcher: Dispatcher
) -> Iterator[tuple[File, Tree, list[Tree]]]:
    """For each file whose digest some candidates have: its tree, and those candidates."""
    by_digest: dict[bytes | None, list[Tree]] = {}
    methods: dict[int, dict[int, Tree]] = {}
    for tree in candidates:
        if tree.digest and not _is_of_nothing(tree.digest.hex()):
            by_digest.setdefault(tree.digest, []).append(tree)
            methods.setdefault(_outline(tree), {}).setdefault(_method(tree), tree)
    if not by_digest:
        return
    like = next(iter(by_digest.values()))[0]
    first = Plan(algorithm=like.algorithm if like.algorithm.isalnum() else None)
    # A checksum list has the digest of the bytes, also for an HDF5 file.
    as_bytes = [tree for tree in candidates if tree.nodes["/"].kind is Kind.BYTES]
    plain = like if len(as_bytes) == len(candidates) else None
    again: list[Request] = []
    for file, actual in dispatcher.each(read_like, (Request(f, first, plain) for f in files)):
        if not isinstance(actual, Tree):
            continue
        if actual.digest in by_digest:
            yield file, actual, by_digest[actual.digest]
            continue
        # Its entry may have another algorithm or block shapes, or be older than its engine.
        alike = dict(methods.get(_outline(actual), {}))
        if as_bytes:
            alike |= methods.get(_outline(as_bytes[0]), {})
        again += [Request(file, Plan(), t) for m, t in alike.items() if m != _method(actual)]
    for file, actual in dispatcher.each(read_like, again):
        if isinstance(actual, Tree) and actual.digest in by_digest:
            yield file, actual, by_digest[actual.digest]


def _is_of_nothing(digest: str) -> bool:
    return digest in _digests_of_nothing(len(digest) // 2)


@cache
def _digests_of_nothing(size: int) -> set[str]:
    algorithms = (name for name, each in BYTE_DIGEST_SIZES.items() if each == size)
    return {hasher_for(name)().digest().hex() for name in algorithms}


def _outline(tree: Tree) -> int:
    return hash(frozenset((node.path, node.shape) for node in tree.nodes.values()))


def _method(tree: Tree) -> int:
    blocks = frozenset((n.path, n.blocks.shape) for n in tree.nodes.values() if n.blocks)
    return hash((tree.canonicalization, tree.algorithm, blocks))
