"""The steps of a diff that need both HDF5 files: what they share, and how they differ."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import tee
from typing import TYPE_CHECKING, NamedTuple

from adfmeta._check.tasks.access import on_disk
from adfmeta._digest.compare import block_finding, changed_blocks, more_blocks_finding
from adfmeta._digest.equality import Tolerance, same_encoding
from adfmeta._digest.findings import Finding, FindingKind, place_of
from adfmeta._digest.grid import Region, extents, hull, overlap, region_text
from adfmeta._digest.outcome import Trees
from adfmeta._digest.tree import Kind, Node
from adfmeta._errors import Status
from adfmeta._files.file import File
from adfmeta._limits import MAX_LISTED_FINDINGS
from adfmeta._workers.request import Request
from adfmeta.engines._base import Plan
from adfmeta.engines._registry import HDF5, engine_for

if TYPE_CHECKING:
    from adfmeta.engines._hdf5.diff.differences import Objects
    from adfmeta.engines._hdf5.diff.twins import Twin

_OF_VALUES = FindingKind.ATTRIBUTE, FindingKind.BLOCK, FindingKind.VALUE


class Change(NamedTuple):
    """One object in both files, and those of its findings that its values can explain."""

    old: Node
    new: Node
    findings: list[Finding]


@dataclass(frozen=True, kw_only=True)
class DiffPlan(Plan):
    """The plan of a request for the new file."""

    old: File
    changes: list[Change]
    tolerance: Tolerance | None


class Measured(NamedTuple):
    """`findings` take the place of those of the changes."""

    findings: list[Finding]
    tolerated: list[str]  # the paths of the datasets and attributes


def find_twins(request: Request, *, old: File) -> "list[Twin]":
    """The datasets of the request's file that have most of their stored chunks from `old`."""
    if not all(engine_for(file.source) is HDF5 for file in (old, request.file)):
        return []
    from adfmeta.engines._hdf5.diff.shared_chunks import twins
    from adfmeta.engines._hdf5.file.open import opened

    with opened(old.source) as before, opened(request.file.source, request.plan.progress) as after:
        return list(twins(before, after))


def changes_in(findings: list[Finding], trees: Trees) -> list[Change]:
    changes: dict[str, Change] = {}
    for finding in findings:
        old, new = (tree.nodes.get(finding.path) for tree in trees)
        if not (old and new and finding.status is Status.DAMAGED):
            continue
        is_fill_value = finding.kind == FindingKind.VALUE and bool(new.target)
        if finding.kind in _OF_VALUES and not is_fill_value:
            changes.setdefault(old.path, Change(old, new, [])).findings.append(finding)
        elif finding.kind == FindingKind.SHAPE:
            changes.setdefault(old.path, Change(old, new, []))
    return list(changes.values())


def unmeasured(findings: list[Finding], cause: str, tolerance: Tolerance | None) -> list[Finding]:
    """Digests prove a difference, but not that it is beyond a tolerance."""
    status = Status.UNVERIFIABLE if tolerance else Status.DAMAGED
    remark = f"; the values could not be read again: {cause}"
    return [replace(f, message=f.message + remark, status=status) for f in findings]


def measure_changes(request: Request) -> Measured:
    from adfmeta.engines._hdf5.diff.differences import Objects
    from adfmeta.engines._hdf5.file.errors import READ_ERRORS, problem
    from adfmeta.engines._hdf5.file.open import opened

    plan = request.plan
    assert isinstance(plan, DiffPlan)
    measured, progress, tolerance = Measured([], []), plan.progress, plan.tolerance
    with (
        on_disk(request._replace(file=plan.old)) as first,
        on_disk(request) as second,
        opened(first.file.source, progress) as old_file,
        opened(second.file.source, progress) as new_file,
    ):
        files = Objects(old_file), Objects(new_file)
        for change in plan.changes:
            try:
                found = [*_small_values(files, change, tolerance)]
                found += _blocks(files, change, tolerance)
            except READ_ERRORS as error:
                cause = problem(change.old.path, error).message
                measured.findings.extend(unmeasured(change.findings, cause, tolerance))
                continue
            measured.findings.extend(item for item in found if isinstance(item, Finding))
            measured.tolerated.extend(item for item in found if isinstance(item, str))
    return measured


def _small_values(
    files: "tuple[Objects, Objects]", change: Change, tolerance: Tolerance | None
) -> Iterator[Finding | str]:
    """For each finding on an attribute or a scalar, a fuller one, or its place if tolerated."""
    from adfmeta._digest.details import with_small_values
    from adfmeta.engines._hdf5.diff.differences import with_values

    if findings := [f for f in change.findings if f.kind != FindingKind.BLOCK]:
        names = [f.attribute for f in findings if f.attribute is not None]
        old, new = (
            with_values(files[0], change.old, names),
            with_values(files[1], change.new, names),
        )
        for finding in findings:
            yield with_small_values(finding, old, new, tolerance) or place_of(finding)


def _blocks(
    files: "tuple[Objects, Objects]", change: Change, tolerance: Tolerance | None
) -> Iterator[Finding | str]:
    """The findings on a dataset's blocks, and its path if anything in it was tolerated."""
    from adfmeta._digest.details import with_tally
    from adfmeta._digest.elements import Tally
    from adfmeta.engines._hdf5.diff.differences import tallies

    old, new, _ = change
    if not (old.kind is new.kind is Kind.DATASET and old.datatype and new.datatype):
        return
    if not (old.blocks and new.blocks and same_encoding(old.datatype, new.datatype)):
        return
    suspects, copies = tee(_suspects(old, new))
    found = tallies(files, old.path, (finding.region or () for finding in copies), tolerance)
    listed, unlisted, is_tolerated = 0, 0, False
    rest, rest_region = Tally(), None
    for finding, tally in zip(suspects, found, strict=False):
        region = finding.region or ()
        is_tolerated |= bool(tolerance and tally.equal)
        if not tally.count and not tally.equal:
            if finding.expected:
                yield from unmeasured([finding], "they are equal now", tolerance)
        elif detailed := with_tally(finding, tally, tolerance):
            if listed < MAX_LISTED_FINDINGS:
                listed += 1
                yield detailed
            else:
                rest.add(tally)
                rest_region, unlisted = hull([rest_region or region, region]), unlisted + 1
    if rest_region:
        merged = more_blocks_finding(old.path, unlisted, rest_region)
        yield with_tally(merged, rest, tolerance) or merged
    if is_tolerated:
        yield old.path


def _suspects(old: Node, new: Node) -> Iterator[Finding]:
    """The blocks with other digests. After a resize, also those that the new edge cuts."""
    for changed in changed_blocks(old, new):
        yield block_finding(old, *changed)
    before, after = old.grid, new.grid
    if before.shape == after.shape or before.block != after.block:
        return
    common: Region = tuple((0, min(pair)) for pair in zip(before.shape, after.shape, strict=True))
    for position in before.positions(common):
        was, now = before.region_at(position), after.region_at(position)
        if was != now and all(extents(region := overlap(was, now))):
            message = f"block {region_text(region)} changed"
            yield Finding(FindingKind.BLOCK, old.path, message, region=region)
