"""Checking one file, against a record or against the sums in it.

A record with digests of the bytes is first given to `check_bytes`, which needs only its summary.
`verify_file` compares the content, and so says what changed.
"""

import os
import posixpath
from dataclasses import replace
from typing import NamedTuple

from adfmeta._check.tasks.access import confirming, on_disk, unchanging
from adfmeta._check.tasks.byte_digests import file_bytes, has_bytes
from adfmeta._check.tasks.listed import by_another_reading
from adfmeta._check.tasks.read import (
    is_plain,
    method_for,
    other_format,
    read_like,
    read_tree,
    user_block_digest,
    with_byte_ranges,
)
from adfmeta._digest.compare import compare
from adfmeta._digest.coverage import USER_BLOCK, uncovered_in
from adfmeta._digest.findings import Finding, FindingKind, finding_for
from adfmeta._digest.ignore import Ignore
from adfmeta._digest.outcome import Checked, Outcome, counted, outcome_of
from adfmeta._digest.scope import follow_hard_links
from adfmeta._digest.selection import parse_selection
from adfmeta._digest.tree import Kind, Tree, hexadecimal
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import Stamp
from adfmeta._files.remote import is_url
from adfmeta._files.targets import link_target, missing_files, with_missing
from adfmeta._files.zarr_stores import is_store_folder
from adfmeta._records.sources import engine_at, is_history_at
from adfmeta._workers.request import Request, Skipped
from adfmeta.engines._base import is_path
from adfmeta.engines._registry import HDF5, NETCDF3, engine_for

# What libhdf5 can find in bytes that were sound when they were described.
_OF_THE_READER = (FindingKind.UNREADABLE, FindingKind.CORRUPT)


class Strictness(NamedTuple):
    """How strictly to check. `keep_trees` is for a page with pictures of the damage."""

    exact: bool = False
    deep: bool = False
    ignore: Ignore = Ignore()
    keep_trees: bool = False


class Undecided(NamedTuple):
    """The bytes do not prove the file intact. `stamp` is its state when they were read."""

    stamp: Stamp | None = None


@confirming
def check_bytes(request: Request, *, method: Strictness) -> Outcome | Undecided:
    """The outcome if the bytes are as recorded. It needs no engine, and so no libhdf5."""
    file, _, recorded = request
    assert recorded is not None
    stored = recorded.file_bytes
    if not has_byte_record(request) or stored is None:
        return Undecided()
    with unchanging(file) as stamp:
        # Another size proves other bytes. The same size proves nothing.
        size = stamp[0] if stamp else file.size or stored.size  # a server need not state it
        if size != stored.size or not has_bytes(request, stored):
            return Undecided(stamp)
    digest = hexadecimal(recorded.digest)
    outcome = Outcome(
        _known_damage(recorded),
        checked=Checked("all bytes", "blake3"),
        algorithm=recorded.algorithm,
        digest=digest,
        recorded_digest=digest,
        bytes="same",
        version=recorded.iri,
        uncovered=with_missing(file.source, uncovered_in(recorded.nodes.values(), ())),
    )
    unread = sum(bool(node.problem) for node in recorded.nodes.values())
    if unread and not outcome.findings:
        what = counted(unread, "object")
        outcome.notes.append(
            f"{what} could not be read when it was described; the bytes are the same"
        )
    outcome.findings += _lost_targets(outcome, recorded)
    return method.ignore.apply(outcome)


def has_byte_record(request: Request) -> bool:
    """Whether the request's bytes can be compared with a sound record of them."""
    file, plan, recorded = request
    if is_store_folder(file.source):
        return False
    is_whole_file = is_path(file.source) and file.link is None and not plan.only
    return bool(is_whole_file and recorded and recorded.file_bytes and not recorded.findings)


@confirming
def verify_file(request: Request, *, method: Strictness = Strictness()) -> Outcome | Skipped:  # noqa: B008
    """Without `deep`, a request with a byte record is one whose bytes were found to differ."""
    file, plan, recorded = request
    if is_url(file.source):  # that may have been a bad transfer
        method = method._replace(deep=True)
    if recorded and (recorded.has_values or method.ignore.bookkeeping):  # to show and compare them
        request = request._replace(plan=replace(plan, _keep_values=True))
    if recorded is None:
        outcome = _check_own_sums(request)
    elif file.listed and plan.only and "/" not in plan.only and _has_no_objects(recorded):
        return Skipped(file.shown)
    else:
        outcome = _check_against(request, recorded, method)
    if isinstance(outcome, Skipped):
        return outcome
    if outcome.trees:
        outcome.findings += _uncovered_selections(plan.only, outcome.trees.actual)
    differs = bool(outcome.findings)
    outcome = method.ignore.apply(outcome)
    if recorded and not outcome.findings:
        outcome.findings += _known_damage(recorded, plan.only)
    if recorded and outcome.status is not Status.DAMAGED:
        _judge_bytes(outcome, request, method.exact, content_is_equal=not differs)
    return replace(outcome, only=plan.only, trees=outcome.trees if method.keep_trees else None)


def _has_no_objects(tree: Tree) -> bool:
    return tree.nodes["/"].kind in (Kind.BYTES, Kind.SYMLINK)


def _check_own_sums(request: Request) -> Outcome | Skipped:
    file = request.file
    if is_plain(request):
        from adfmeta._graph.history.verify import verify_history

        if is_history_at(file.source):
            with on_disk(request) as local:
                return Outcome.of(verify_history(local.file.source))
        return other_format(file)
    if file.listed and engine_at(file.source) is NETCDF3:  # it can hold no sums to check
        return Skipped(file.shown)
    with on_disk(request) as (local, plan, _):
        engine = engine_for(local.source)
        outcome = engine._check(local.source, plan)
        has_user_block = engine is HDF5 and user_block_digest(local.source, plan) != b""
    outcome.uncovered = with_missing(file.source, outcome.uncovered)
    outcome.uncovered += [USER_BLOCK] * (has_user_block and not plan.only)
    return outcome


def _check_against(request: Request, recorded: Tree, method: Strictness) -> Outcome:
    file, plan, _ = request
    is_link = recorded.nodes["/"].kind is Kind.SYMLINK
    if file.link is not None and not is_link:
        message = (
            f"the file is missing: a symbolic link to {file.link} stands in its place. "
            "--follow-links checks what it leads to"
        )
        return Outcome([Finding(FindingKind.MISSING, "/", message)])
    if is_link and is_path(file.source) and os.path.islink(file.source):
        request = request._replace(file=file._replace(link=link_target(file.source)))
    if is_store_folder(file.source) and _has_no_objects(recorded):  # as `hash` lists a store
        actual = read_like(Request(file, replace(plan, algorithm=recorded.algorithm)))
        changed = Finding(FindingKind.DIGEST, "/", "the store's content has another digest")
        return outcome_of(actual, actual.findings or [changed] * (actual.digest != recorded.digest))
    if _has_no_objects(recorded):
        actual = read_like(request)
        outcome = outcome_of(actual, compare(recorded, actual), recorded, plan.only)
        if not is_link and not recorded.findings:
            is_same = actual.digest == recorded.digest
            if not is_same and (match := by_another_reading(request)):
                return match
            if is_same and has_byte_record(request):  # a weak digest may have been fooled
                is_same = method.deep and file_bytes(request) == recorded.file_bytes
                changed = Finding(FindingKind.VALUE, "/", "the file's bytes changed")
                outcome.findings += [] if is_same else [changed]
            outcome.bytes = "same" if is_same else "changed"
    else:
        outcome = _check_content(request, recorded, method)
    if recorded.nodes["/"].kind is Kind.UNKNOWN and not recorded.findings:
        outcome.notes.append(
            "it could not be read when it was described; `describe --accept` takes it as it is now"
        )
    outcome.findings += _lost_targets(outcome, recorded)
    return outcome


def _check_content(request: Request, recorded: Tree, method: Strictness) -> Outcome:
    with on_disk(request) as local:
        is_same = (
            method.deep and has_byte_record(request) and file_bytes(local) == recorded.file_bytes
        )
        try:
            engine, plan = method_for(local)
            actual = read_tree(engine, local.file, plan)
        except AdfmetaError as error:
            if error.status is Status.ERROR:
                raise
            outcome = Outcome([finding_for(error)])
        else:
            actual.missing_files = missing_files(request.file.source, actual.nodes.values())
            findings = with_byte_ranges(engine, local.file, compare(recorded, actual))
            outcome = outcome_of(actual, findings, recorded, plan.only)
            if method.ignore.bookkeeping:
                from adfmeta._check.tasks.diff import drop_paddings

                drop_paddings(outcome, local)
            blocks = recorded.user_block, actual.user_block
            if None in blocks and any(blocks) and not plan.only:
                outcome.uncovered.append(USER_BLOCK)
        if has_byte_record(request):
            outcome.bytes = "same" if is_same else "changed"
            outcome.size = os.path.getsize(local.file.source)
    if is_same and not recorded.known_damage:
        outcome.findings = list(map(_blaming_the_reader, outcome.findings))
    return outcome


def _blaming_the_reader(finding: Finding) -> Finding:
    if finding.kind not in _OF_THE_READER or finding.status is not Status.DAMAGED:
        return finding
    message = f"the bytes are as they were described, but this libhdf5 fails: {finding.message}"
    return replace(
        finding, kind=FindingKind.READ_ERROR, message=message, status=Status.UNVERIFIABLE
    )


def _judge_bytes(outcome: Outcome, request: Request, exact: bool, content_is_equal: bool) -> None:
    """Says what other bytes, or no record of them, mean where the content shows no damage."""
    assert request.recorded is not None
    stored = request.recorded.file_bytes
    if outcome.bytes == "changed" and stored:
        message = "its bytes changed"
        if content_is_equal:
            message = "its content is equal, but it is stored differently"
        if content_is_equal and outcome.size == stored.size:
            message += (
                ". As its size is the same, this may be rot in bytes that no content digest covers"
            )
        if exact:
            expected = stored.sha256.hex()
            outcome.findings.append(Finding(FindingKind.BYTES, "/", message, expected=expected))
        elif content_is_equal:
            outcome.notes.append(message)
    elif exact and outcome.bytes is None and request.recorded.nodes["/"].kind is not Kind.SYMLINK:
        message = (
            "its bytes were not compared, as --exact asks. That takes a closed file, and a "
            "description with its bytes: verify it without --exact, then describe it again."
        )
        if is_store_folder(request.file.source):
            message = "--exact compares bytes, and a Zarr store's are not recorded. Leave it out."
        outcome.findings.append(
            Finding(FindingKind.BYTES, "/", message, status=Status.UNVERIFIABLE)
        )


def _known_damage(recorded: Tree, only: tuple[str, ...] = ()) -> list[Finding]:
    """With selections, that of the objects in them and above them."""
    paths = [parse_selection(text, recorded.nodes.__contains__).path for text in only]
    paths = [follow_hard_links(path, recorded.nodes.get)[1] for path in paths]

    def is_selected(path: str) -> bool:
        return not only or any(posixpath.commonpath([path, p]) in (path, p) for p in paths)

    return [
        replace(finding, message=f"already when it was described: {finding.message}")
        for finding in recorded.known_damage
        if is_selected(finding.path)
    ]


def _lost_targets(outcome: Outcome, recorded: Tree) -> list[Finding]:
    """A finding for each part whose other files existed when it was described, and are gone."""
    findings = []
    missing_then = set(recorded.missing_files)
    for part in outcome.uncovered:
        node = recorded.nodes.get(part.path)
        known = {name for old in uncovered_in([node] if node else [], ()) for name in old.files}
        lost = [name for name in part.missing if name in known and name not in missing_then]
        if lost and part.is_link:
            message = f"the symbolic link now dangles: {lost[0]} is gone"
            findings.append(Finding(FindingKind.LINK, "/", message, expected=lost[0]))
        elif lost:
            more = f" and {counted(len(lost) - 1, 'other file')}" * (len(lost) > 1)
            message = (
                f"it leads to {lost[0]}{more}, which existed when it was described and cannot be "
                "found now. Restore that, or put it beside this file."
            )
            findings.append(_not_covered(part.path, message))
    return findings


def _uncovered_selections(only: tuple[str, ...], actual: Tree) -> list[Finding]:
    findings = []
    for text in only:
        selection = parse_selection(text, actual.nodes.__contains__)
        node = actual.nodes.get(follow_hard_links(selection.path, actual.nodes.get)[1])
        if node and node.target and node.kind in (Kind.DATASET, Kind.EXTERNAL_LINK):
            message = (
                f"its data is that of {node.target}, which this selection does not cover. "
                "Verify the data where it is stored."
            )
            findings.append(_not_covered(node.path, message))
    return findings


def _not_covered(path: str, message: str) -> Finding:
    return Finding(FindingKind.NOT_COVERED, path, message, status=Status.UNVERIFIABLE)
