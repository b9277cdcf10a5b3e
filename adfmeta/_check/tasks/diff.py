"""The steps of a comparison that need the data: what two files share, and how they differ."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import tee
from typing import TYPE_CHECKING, NamedTuple

from adfmeta._check.tasks.access import on_disk
from adfmeta._digest.algorithms import hasher_for
from adfmeta._digest.attribute_values import attribute_of, have_one_value
from adfmeta._digest.compare import block_finding, changed_blocks, more_blocks_finding
from adfmeta._digest.coverage import some_of
from adfmeta._digest.equality import Tolerance, are_floats, same_encoding
from adfmeta._digest.findings import Finding, FindingKind, place_of
from adfmeta._digest.grid import Region, all_of, extents, hull, overlap, region_text
from adfmeta._digest.migration import Migration, Padding
from adfmeta._digest.outcome import Outcome, Trees
from adfmeta._digest.tree import Kind, Node
from adfmeta._errors import Status
from adfmeta._files.file import File
from adfmeta._limits import MAX_LISTED_FINDINGS
from adfmeta._workers.request import Request
from adfmeta.engines._base import Plan
from adfmeta.engines._registry import HDF5, engine_for, engine_for_iri

if TYPE_CHECKING:
    from adfmeta.engines._hdf5.diff.differences import ArrayObjects, Objects
    from adfmeta.engines._hdf5.diff.twins import Twin

    Files = tuple[Objects | ArrayObjects, Objects | ArrayObjects]


class Change(NamedTuple):
    """One object in both files, and those of its findings that its values can explain."""

    old: Node
    new: Node
    findings: list[Finding]


@dataclass(frozen=True, kw_only=True)
class DiffPlan(Plan):
    """The plan of a request for the new file. `formats` has both files' canonicalizations."""

    old: File
    formats: tuple[str, str]
    changes: list[Change]
    paddings: list[Padding]
    tolerance: Tolerance | None


class Measured(NamedTuple):
    """`findings` take the place of those of the changes. The rest was found to be no difference."""

    findings: list[Finding]
    tolerated: list[str]  # the datasets with differences within the tolerance
    retyped: list[str]  # the datasets and attributes that are floats of another width
    padded: list[Finding]


def find_twins(request: Request, *, old: File) -> "list[Twin]":
    """The datasets of the request's file that have most of their stored chunks from `old`."""
    if not all(engine_for(file.source) is HDF5 for file in (old, request.file)):
        return []
    from adfmeta.engines._hdf5.diff.shared_chunks import twins
    from adfmeta.engines._hdf5.file.open import opened

    with opened(old.source) as before, opened(request.file.source, request.plan.progress) as after:
        return list(twins(before, after))


def changes_in(findings: list[Finding], trees: Trees, tolerance: Tolerance | None) -> list[Change]:
    """The objects whose values can say more about these findings."""
    changes: dict[str, Change] = {}
    for finding in findings:
        old, new = (tree.nodes.get(finding.path) for tree in trees)
        if not (old and new and finding.status is Status.DAMAGED):
            continue
        if (
            finding.kind in (FindingKind.ATTRIBUTE, FindingKind.BLOCK)
            or (finding.kind == FindingKind.VALUE and not new.target)  # else of its fill value
            or (finding.kind == FindingKind.TYPE and tolerance and _differ_in_width(old, new))
        ):
            changes.setdefault(old.path, Change(old, new, [])).findings.append(finding)
        elif finding.kind == FindingKind.SHAPE:
            changes.setdefault(old.path, Change(old, new, []))
    return list(changes.values())


def _differ_in_width(old: Node, new: Node) -> bool:
    """Whether both are datasets of floats that can be compared by value."""
    has_values = all(node.digest and (node.blocks or node.shape == ()) for node in (old, new))
    is_stored_here = not (old.target or new.target)
    is_alike = old.shape == new.shape and are_floats(old.datatype, new.datatype)
    return has_values and is_stored_here and is_alike


def drop_paddings(outcome: Outcome, request: Request) -> None:
    """Drop the changes of shape that the request's file, which is on disk, shows to be padding."""
    if outcome.trees and (paddings := list(Migration(outcome.trees).paddings(outcome.findings))):
        from adfmeta.engines._hdf5.diff.differences import is_padded, objects_of

        actual = outcome.trees.actual
        engine, plan = engine_for_iri(actual.canonicalization), request.plan._like(actual)
        with objects_of(engine, request.file.source, plan) as objects:
            padded = [p.finding for p in paddings if p.side and is_padded(objects, p, plan)]
        note_padded(outcome, padded)


def note_padded(outcome: Outcome, padded: list[Finding]) -> None:
    """Put a note in the place of the changes of shape that were only padding."""
    if padded:
        outcome.findings = [finding for finding in outcome.findings if finding not in padded]
        names = some_of(finding.path for finding in padded)
        outcome.notes.append(f"filled up to the length of their dimensions: {names}")


def unmeasured(findings: list[Finding], cause: str, tolerance: Tolerance | None) -> list[Finding]:
    """Digests prove a difference, but not that it is beyond a tolerance."""
    remark = f"; the values could not be read again: {cause}"
    return [
        replace(
            finding,
            message=finding.message + remark,
            status=Status.UNVERIFIABLE if tolerance and not finding.attribute else Status.DAMAGED,
        )
        for finding in findings
    ]


def measure_changes(request: Request) -> Measured:
    """Read again what differs between the request's file and the old one of its DiffPlan."""
    from adfmeta.engines._hdf5.diff.differences import is_padded, objects_of
    from adfmeta.engines._hdf5.file.errors import READ_ERRORS, problem

    plan = request.plan
    assert isinstance(plan, DiffPlan) and plan.algorithm
    measured = Measured([], [], [], [])
    old_engine, new_engine = map(engine_for_iri, plan.formats)
    with (
        on_disk(request._replace(file=plan.old)) as first,
        on_disk(request) as second,
        objects_of(old_engine, first.file.source, plan) as old,
        objects_of(new_engine, second.file.source, plan) as new,
    ):
        for padding in plan.paddings:
            if is_padded((old, new)[padding.side], padding, plan):
                measured.padded.append(padding.finding)
        for change in plan.changes:
            plan.progress(0)
            try:
                found = [*_small_values((old, new), change, plan, measured)]
                found += _blocks((old, new), change, plan, measured)
            except READ_ERRORS as error:
                cause = problem(change.old.path, error).message
                found = unmeasured(change.findings, cause, plan.tolerance)
            measured.findings.extend(found)
    return measured


def _small_values(
    files: "Files", change: Change, plan: DiffPlan, measured: Measured
) -> Iterator[Finding]:
    """For each finding on an attribute or a scalar a fuller one, unless it is tolerated."""
    from adfmeta._digest.details import with_small_values

    findings = [finding for finding in change.findings if finding.kind != FindingKind.BLOCK]
    if not findings:
        return
    names = [finding.attribute for finding in findings if finding.attribute is not None]
    old, new = files[0].with_values(change.old, names), files[1].with_values(change.new, names)
    for finding in findings:
        if finding.kind == FindingKind.TYPE:
            measured.retyped.append(f"{old.path} ({old.datatype} to {new.datatype})")
            if old.shape:
                continue
            finding = Finding(FindingKind.VALUE, old.path, "the value changed")
        if plan.tolerance and _is_widened(finding.attribute, old, new, plan):
            measured.retyped.append(place_of(finding))
        elif detailed := with_small_values(finding, old, new, plan.tolerance):
            yield detailed
        else:
            measured.tolerated.append(old.path)


def _is_widened(name: str | None, old: Node, new: Node, plan: Plan) -> bool:
    """Whether an attribute has just the same values, as floats of another width."""
    was, now = (attribute_of(node, name) if name else None for node in (old, new))
    if not (name and was and now and plan.algorithm) or was.datatype == now.datatype:
        return False
    is_alike = was.shape == now.shape and are_floats(was.datatype, now.datatype)
    return is_alike and have_one_value(name, old, new, hasher_for(plan.algorithm))


def _blocks(
    files: "Files", change: Change, plan: DiffPlan, measured: Measured
) -> Iterator[Finding]:
    """The findings on a dataset's blocks."""
    from adfmeta._digest.details import with_tally
    from adfmeta._digest.elements import Tally
    from adfmeta.engines._hdf5.diff.differences import tallies

    (old, new, findings), tolerance = change, plan.tolerance
    if not (old.kind is new.kind is Kind.DATASET and old.blocks and new.blocks):
        return
    if any(finding.kind == FindingKind.TYPE for finding in findings):
        regions = map(old.grid.region, range(old.grid.total))
        suspects, copies = tee(_unproven(old.path, region) for region in regions)
    elif same_encoding(old.datatype or "", new.datatype or ""):
        suspects, copies = tee(_suspects(old, new))
    else:
        return
    before, after = files[0].table(old.path), files[1].table(old.path)
    found = tallies(before, after, (finding.region or () for finding in copies), tolerance, plan)
    listed, unlisted, rest, rest_region = 0, 0, Tally(), None
    for finding, tally in zip(suspects, found, strict=False):
        region = finding.region or ()
        if tolerance and tally.equal and measured.tolerated[-1:] != [old.path]:
            measured.tolerated.append(old.path)
        if not tally.count and not tally.equal:
            if finding.expected:
                yield from unmeasured([finding], "they are equal now", tolerance)
        elif detailed := with_tally(finding, tally, tolerance):
            if listed < MAX_LISTED_FINDINGS:
                listed += 1
                yield after.locate(detailed)
            else:
                rest.add(tally)
                rest_region, unlisted = hull([rest_region or region, region]), unlisted + 1
    if rest_region:
        merged = more_blocks_finding(old.path, unlisted, rest_region)
        yield with_tally(merged, rest, tolerance) or merged


def _unproven(path: str, region: Region) -> Finding:
    """The finding for a block that no digests compare, in case its values differ."""
    return Finding(FindingKind.BLOCK, path, f"block {region_text(region)} changed", region=region)


def _suspects(old: Node, new: Node) -> Iterator[Finding]:
    """The blocks with other digests. After a resize, also those that the new edge cuts."""
    for changed in changed_blocks(old, new):
        yield block_finding(old, *changed)
    before, after = old.grid, new.grid
    if before.shape == after.shape or before.block != after.block:
        return
    for position in before.positions(overlap(all_of(before.shape), all_of(after.shape))):
        was, now = before.region_at(position), after.region_at(position)
        if was != now and all(extents(region := overlap(was, now))):
            yield _unproven(old.path, region)
