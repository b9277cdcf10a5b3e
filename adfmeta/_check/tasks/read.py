"""Reading one file into a tree, by its own format or by the method of a record."""

import hashlib
import os
from contextlib import closing
from dataclasses import replace

from adfmeta._check.tasks.access import on_disk, unchanging
from adfmeta._check.tasks.byte_digests import byte_digests, pieces
from adfmeta._digest.algorithms import BYTE_DIGEST_SIZES, DEFAULT_ALGORITHM, DIGEST_SIZES
from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._digest.netcdf import shapes_for_copy
from adfmeta._digest.outcome import Outcome, outcome_of
from adfmeta._digest.rules import ARRAY_FORMATS
from adfmeta._digest.scope import Scope
from adfmeta._digest.tree import Kind, Node, Tree
from adfmeta._errors import UnverifiableError
from adfmeta._files.file import File
from adfmeta._files.targets import may_exist, missing_files
from adfmeta._records.sources import engine_at
from adfmeta._workers.request import Request, Skipped
from adfmeta.engines._base import (
    Engine,
    Plan,
    Source,
    open_input,
    read_pieces,
    source_name,
)
from adfmeta.engines._hdf5.file.superblock import user_block_size
from adfmeta.engines._plain import plain_tree, seems_lost, unknown_format
from adfmeta.engines._registry import (
    HDF5,
    PLAIN,
    broken_engines,
    engine_for,
    engine_for_iri,
)


def hash_file(request: Request) -> Outcome | Skipped:
    """The outcome with the file's root digest. A member of no known format is skipped."""
    if is_plain(request):
        return other_format(request.file)
    tree = read_like(request)
    return outcome_of(tree, tree.findings)


def read_like(request: Request) -> Tree:
    """The file's tree, by the method and block shapes of the record if there is one."""
    file, plan, recorded = request
    if file.link is not None:
        return link_tree(request)
    if recorded and recorded.nodes["/"].kind is Kind.BYTES and not recorded.findings:
        return _read_bytes(request, recorded)  # needs no copy of a remote file
    with on_disk(request) as local:
        engine, plan = method_for(local)
        tree = read_tree(engine, local.file, plan)
    tree.missing_files = missing_files(file.source, tree.nodes.values())
    return tree


def _read_bytes(request: Request, recorded: Tree) -> Tree:
    Scope(request.plan.only, recorded)  # refuses a selection inside the file
    algorithm = recorded.algorithm
    if algorithm not in BYTE_DIGEST_SIZES:
        raise _unknown_algorithm(recorded)
    with unchanging(request.file):
        digest = byte_digests(request, algorithms=[algorithm])[algorithm]
    return plain_tree(request.file.name, algorithm, digest)


def link_tree(request: Request) -> Tree:
    """A symbolic link's tree holds its target, and whether that exists."""
    file, plan, recorded = request
    assert file.link is not None
    algorithm = recorded.algorithm if recorded else plan.algorithm or DEFAULT_ALGORITHM
    root = Node("/", Kind.SYMLINK, target=file.link)
    missing = () if may_exist(file.source) else (file.link,)
    return Tree(file.name, PLAIN.canonicalization, algorithm, {"/": root}, missing_files=missing)


def method_for(request: Request) -> tuple[Engine, Plan]:
    """The engine and plan that give a tree which can be compared with the request's record."""
    file, plan, recorded = request
    engine = engine_for(file.source)  # also says so if the file is not there
    if recorded is None:
        return engine, plan
    if recorded.canonicalization and recorded.nodes["/"].kind is not Kind.UNKNOWN:
        found, engine = engine, engine_for_iri(recorded.canonicalization)
        if {found.canonicalization, engine.canonicalization} <= ARRAY_FORMATS.keys():
            engine = found  # comparing the trees reports another format
        elif found is not engine and PLAIN not in (found, engine):
            message = f"the format changed from {engine.name} to {found.name}"
            raise FileProblem(
                Finding(FindingKind.TYPE, "/", message, expected=engine.name, actual=found.name)
            )
    if recorded.algorithm not in DIGEST_SIZES:
        raise (
            FileProblem(recorded.findings[0]) if recorded.findings else _unknown_algorithm(recorded)
        )
    plan = plan._like(recorded)
    if engine.canonicalization != recorded.canonicalization:
        plan = replace(plan, _recorded_shapes=shapes_for_copy(recorded))
    return engine, plan


def _unknown_algorithm(recorded: Tree) -> UnverifiableError:
    return UnverifiableError(
        f"the description uses the unknown algorithm <{recorded.algorithm}>",
        "Describe the file again.",
    )


def read_tree(engine: Engine, file: File, plan: Plan) -> Tree:
    """`file` is on disk, or an open file."""
    tree = engine._read(file.source, plan)
    tree.name = file.name
    tree.findings = with_byte_ranges(engine, file, tree.findings)
    if engine is HDF5:
        tree.user_block = user_block_digest(file.source, plan)
    return tree


def user_block_digest(source: Source, plan: Plan) -> bytes | None:
    """The SHA-256 of an HDF5 file's user block, b"" without one, and None if it is unknown."""
    if not isinstance(source, str | os.PathLike):
        if not source.userblock_size:
            return b""
        if source.driver != "sec2" or not os.path.isfile(source.filename):
            return None
    with open_input(source_name(source)) as file:
        size = user_block_size(file)
    if not size:
        return b""
    hasher = hashlib.sha256()
    for piece in read_pieces(source_name(source), plan.progress, size):
        hasher.update(piece)
    return hasher.digest()


def with_byte_ranges(engine: Engine, file: File, findings: list[Finding]) -> list[Finding]:
    """The findings, each region with its places in the file where the engine knows them."""
    if any(finding.region and not finding.byte_ranges for finding in findings):
        return engine._locate(file.source, findings)
    return findings


def is_plain(request: Request) -> bool:
    """Whether the file has no known format."""
    return engine_at(request.file.source, request.plan.progress) is PLAIN


def other_format(file: File) -> Skipped:
    """Skip a folder's member of no known format, unless it looks like data that was lost."""
    if not file.listed:
        raise unknown_format(file.shown, broken_engines())
    with closing(pieces(file.source)) as stream:
        cause = seems_lost(file.name.rpartition("/")[2], stream)
    if cause and engine_at(file.source) is PLAIN:
        raise UnverifiableError(
            cause, "It may have lost its data: compare it with a copy or a description."
        )
    return Skipped(file.shown)
