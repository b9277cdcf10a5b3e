"""Describing one file: its content as a tree, and its bytes."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from adfmeta._check.tasks.access import on_disk, unchanging
from adfmeta._check.tasks.byte_digests import file_bytes
from adfmeta._check.tasks.read import is_plain, link_tree, read_tree
from adfmeta._digest.algorithms import DEFAULT_ALGORITHM, Hasher, hasher_for
from adfmeta._digest.compare import compare
from adfmeta._digest.findings import Finding, FindingKind, finding_for
from adfmeta._digest.outcome import Outcome, outcome_of
from adfmeta._digest.ranges import SMALLEST_FILE, RangeHasher
from adfmeta._digest.rules import ARRAY_FORMATS
from adfmeta._digest.tree import FileBytes, Kind, Node, Ranges, Tree, hexadecimal
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.remote import restarted
from adfmeta._files.targets import missing_files
from adfmeta._files.zarr_stores import is_store_folder
from adfmeta._graph.description.write import TurtleFragment, fragment_of, version_iri
from adfmeta._graph.run import Run
from adfmeta._interrupts import result_of
from adfmeta._limits import MIB
from adfmeta._workers.request import Request
from adfmeta.engines._base import Plan, is_path
from adfmeta.engines._plain import plain_tree, seems_lost
from adfmeta.engines._registry import PLAIN, engine_for

_FRAGMENT_NODES = 2000
_FRAGMENT_TABLE_BYTES = MIB
_WORTH_A_THREAD = 4 * MIB
# A file that fails so is not at rest, and its bytes are not worth recording.
_IN_USE = (FindingKind.LOCKED, FindingKind.JOURNAL, FindingKind.UNSTABLE)


def describe_file(
    request: Request, *, run: Run, base: str | None
) -> tuple[Tree | TurtleFragment, Outcome]:
    """Turtle is made here, so that the main process keeps up with many workers.

    A large tree goes back as it is, and is written piece by piece. So does that of a file which
    could not be opened. If the request has a record, the outcome says how the file differs.
    """
    tree, outcome = describe_tree(request)
    tables = sum(len(node.blocks.digests) for node in tree.nodes.values() if node.blocks)
    is_small = len(tree.nodes) <= _FRAGMENT_NODES and tables <= _FRAGMENT_TABLE_BYTES
    is_opened = tree.nodes["/"].kind is not Kind.UNKNOWN
    if old := request.recorded:
        is_revised = outcome.accepted and old.iri != version_iri(tree, base)
        tree.replaces = old.iri if is_revised else old.replaces
    fragment = fragment_of(tree, run, base) if is_small and is_opened else None
    outcome.version = fragment.part.file if fragment else version_iri(tree, base)
    return fragment or tree, outcome


def describe_tree(request: Request, *also: Hasher) -> tuple[Tree, Outcome]:
    """The file's tree and outcome. The hashers in `also` get its bytes in the same read."""
    # Hashers cannot forget, so only a read without any can start again.
    tree = (_tree if also else restarted(_tree))(request._replace(recorded=None), *also)
    tree.known_damage = tuple(
        Finding(finding.kind, finding.path, finding.message)
        for finding in tree.findings
        if finding.status is Status.DAMAGED
    )
    for node in tree.nodes.values():
        if node.problem:
            node.blocks = None
    is_opened = tree.nodes["/"].kind is not Kind.UNKNOWN
    outcome = outcome_of(tree, tree.findings) if is_opened else Outcome(tree.findings)
    if request.recorded and (change := _change(request.recorded, tree)):
        outcome.accepted = [change]
        outcome.recorded_digest = hexadecimal(request.recorded.digest)
        if tree.has_values and request.recorded.has_values:
            outcome.accepted += (each for each in compare(request.recorded, tree) if each.examples)
    return tree, outcome


def unopened_tree(name: str, plan: Plan, finding: Finding) -> Tree:
    """Keeps a file that could not be read in the description, so that it is not taken as added."""
    root = Node("/", Kind.UNKNOWN, problem=finding.message)
    algorithm = plan.algorithm or DEFAULT_ALGORITHM
    return Tree(name, PLAIN.canonicalization, algorithm, {"/": root}, [finding])


def _tree(request: Request, *also: Hasher) -> Tree:
    file = request.file
    if file.link is not None:
        return link_tree(request)
    if is_plain(request):
        with unchanging(file):
            return _plain(request, *also)
    with on_disk(request) as local, _hashing_bytes(local, *also) as hashed:
        tree = _content(local)
        tree.file_bytes, tree.ranges = hashed()
    tree.missing_files = missing_files(file.source, tree.nodes.values())
    return tree


def _plain(request: Request, *also: Hasher) -> Tree:
    algorithm = request.plan.algorithm or DEFAULT_ALGORITHM
    other = [] if algorithm == "sha256" else [hasher_for(algorithm)()]
    stored, ranges = _bytes_and_ranges(request, *other, *also)
    tree = plain_tree(request.file.name, algorithm, other[0].digest() if other else stored.sha256)
    tree.file_bytes, tree.ranges = stored, ranges
    if not stored.size and seems_lost(request.file.name.rpartition("/")[2], iter(())):
        tree.notes.append("it is empty, and is described as such")
    return tree


def _bytes_and_ranges(request: Request, *also: Hasher) -> tuple[FileBytes, Ranges | None]:
    if 0 < request.file.size < SMALLEST_FILE:  # a server need not state the size
        return file_bytes(request, *also), None
    hasher = RangeHasher()
    return file_bytes(request, *also, hasher), hasher.ranges()


def _content(request: Request) -> Tree:
    file, plan, _ = request
    engine = engine_for(file.source)
    try:
        tree = read_tree(engine, file, plan)
    except AdfmetaError as error:
        finding = finding_for(error)
        if finding.status is Status.ERROR or finding.kind in _IN_USE:
            raise
        if finding.kind == FindingKind.FILE_SET:
            return _plain(request)  # as are the other files of the set
        return unopened_tree(file.name, plan, finding)
    if engine.canonicalization not in ARRAY_FORMATS:
        # A description of data that fails its own sums would vouch for the damage.
        own = engine.check(file.source, plan).findings
        tree.findings += [finding for finding in own if finding.status is Status.DAMAGED]
    return tree


@contextmanager
def _hashing_bytes(
    request: Request, *also: Hasher
) -> Iterator[Callable[[], tuple[FileBytes | None, Ranges | None]]]:
    """Gives a function for the digests of the bytes. A large file's are hashed meanwhile."""
    # An open file may not be all on disk, and a Zarr store may be a folder.
    if not is_path(request.file.source) or is_store_folder(request.file.source):
        yield lambda: (None, None)
        return
    is_abandoned = threading.Event()

    def keep_alive(size: int) -> None:
        if is_abandoned.is_set():
            raise InterruptedError
        request.plan.progress(0)  # the bytes are counted where the content is read

    plan = replace(request.plan, progress=keep_alive)
    work = partial(_bytes_and_ranges, request._replace(plan=plan), *also)
    if request.file.size < _WORTH_A_THREAD:
        yield work
        return
    with ThreadPoolExecutor(1) as thread:
        try:
            yield partial(result_of, thread.submit(work))
        finally:
            is_abandoned.set()


def _change(old: Tree, new: Tree) -> Finding | None:
    """How a file differs from an earlier entry, as far as their root digests and bytes tell."""
    was, now = old.nodes["/"], new.nodes["/"]
    if Kind.SYMLINK in (was.kind, now.kind):
        if (was.kind, was.target) == (now.kind, now.target):
            return None
        message = "the symbolic link differs"
        return Finding(FindingKind.LINK, "/", message, expected=was.target, actual=now.target)
    if old.file_bytes and old.file_bytes == new.file_bytes:
        return None
    # A file of a format that had no engine was recorded by a digest of its bytes.
    if was.kind is Kind.BYTES and new.file_bytes and old.digest == new.file_bytes.sha256:
        return None
    are_comparable = old.algorithm == new.algorithm and old.digest and new.digest
    if are_comparable and old.digest != new.digest:
        expected, actual = hexadecimal(old.digest), hexadecimal(new.digest)
        message = "its content digest differs"
        return Finding(FindingKind.DIGEST, "/", message, expected=expected, actual=actual)
    if old.file_bytes and new.file_bytes:
        expected, actual = old.file_bytes.sha256.hex(), new.file_bytes.sha256.hex()
        return Finding(FindingKind.BYTES, "/", "its bytes differ", expected=expected, actual=actual)
    if old.digest and not are_comparable:
        return Finding(FindingKind.INCOMPARABLE, "/", "it could not be compared, and may differ")
    return None
