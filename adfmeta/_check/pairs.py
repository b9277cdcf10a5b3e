"""Comparing files two by two: both are hashed at once, and then what differs is read again."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

from adfmeta._check.tasks.diff import (
    DiffPlan,
    Measured,
    changes_in,
    find_twins,
    measure_changes,
    note_padded,
    unmeasured,
)
from adfmeta._check.tasks.read import read_like
from adfmeta._digest.compare import compare
from adfmeta._digest.coverage import some_of
from adfmeta._digest.equality import Tolerance
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.ignore import Ignore
from adfmeta._digest.migration import Migration
from adfmeta._digest.outcome import FileReport, Outcome, outcome_of
from adfmeta._digest.rules import ARRAY_FORMATS, path_order
from adfmeta._digest.tree import Kind, Tree
from adfmeta._files.file import File, stamp_of
from adfmeta._limits import MIB
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.diff.twins import Twin, plan_with

Version = File | Tree  # a file to read, or its record
Read = Tree | FileReport  # a report for a file that could not be read

_NO_TOLERANCE = "a tolerance applies only to the numbers in HDF5, netCDF and Zarr"
_WORTH_TWO_WORKERS = MIB  # a smaller file is read before a second worker has started


class Pair(NamedTuple):
    """Two versions of one file, and its name in the report."""

    shown: str
    old: Version
    new: Version


class Comparison:
    """Compares pairs of files or their records. `label` names the old side in reports."""

    def __init__(
        self, dispatcher: Dispatcher, label: str, ignore: Ignore, tolerance: Tolerance | None
    ) -> None:
        self.dispatcher, self.label = dispatcher, label
        self._ignore, self._tolerance = ignore, tolerance

    def reports(self, pairs: Sequence[Pair]) -> list[FileReport]:
        """One for each pair, in their order."""
        pairs = [Pair(shown, _stamped(old), _stamped(new)) for shown, old, new in pairs]
        outcomes = list(map(self._compared, pairs, self._read_both(pairs)))
        requests = list(map(self._second_read, pairs, outcomes))
        answers = self.dispatcher.each(measure_changes, filter(None, requests), split=False)
        measured = iter([answer for _, answer in answers])
        reports = []
        for pair, outcome, request in zip(pairs, outcomes, requests, strict=True):
            if isinstance(outcome, Outcome):
                if request:
                    _take(outcome, request.plan, next(measured))
                outcome = self._ignore.apply(outcome)
                outcome.ignored += [str(self._tolerance)] if self._tolerance else []
            reports.append(outcome.report(pair.shown) if isinstance(outcome, Outcome) else outcome)
        return reports

    def read(self, wanted: Sequence[tuple[Version, Read | File | None]]) -> list[Read]:
        """The tree of each file, by the method of the tree beside it if that is one."""
        keep = self._ignore.bookkeeping  # which compares attributes by value
        work = (
            Request(version, Plan(_keep_values=keep or like.has_values), like)
            if isinstance(like, Tree)
            else Request(version, Plan(_keep_values=keep))
            for version, like in wanted
            if isinstance(version, File)
        )
        results = iter(self._trees(work))
        return [next(results) if isinstance(v, File) else v for v, _ in wanted]

    def _trees(self, work: Iterable[Request], *, split: bool = True) -> list[Read]:
        return [
            result.report(file.shown) if isinstance(result, Outcome) else result
            for file, result in self.dispatcher.each(read_like, work, split=split)
            if isinstance(result, Outcome | Tree)
        ]

    def _read_both(self, pairs: Sequence[Pair]) -> list[tuple[Read, Read]]:
        if len(pairs) == 1 and (in_turn := self._read_in_turn(pairs[0])):
            return [in_turn]
        sides = [side for _, old, new in pairs for side in ((old, new), (new, old))]
        trees = self.read(sides)
        both = list(zip(trees[::2], trees[1::2], strict=True))
        # A seal or a resize may have given one of two files other blocks or another algorithm.
        again = [n for n, pair in enumerate(pairs) if _are_files(pair) and not _are_alike(*both[n])]
        for n, new in zip(
            again, self.read([(pairs[n].new, both[n][0]) for n in again]), strict=True
        ):
            both[n] = both[n][0], new
        return both

    def _read_in_turn(self, pair: Pair) -> tuple[Read, Read] | None:
        """None unless that is quicker: for small files, or if the first does the second's work."""
        _, old, new = pair
        if not (isinstance(old, File) and isinstance(new, File) and _are_files(pair)):
            return None
        is_small = min(old.size, new.size) < _WORTH_TWO_WORKERS
        twins = [] if is_small else self._twins(old, new)
        if not (is_small or twins or self.dispatcher.jobs == 1):
            return None
        (first,) = self.read([(old, None)])
        if twins and isinstance(first, Tree):
            (second,) = self._trees([Request(new, plan_with(twins, first), first)], split=False)
        else:
            (second,) = self.read([(new, first)])
        return first, second

    def _twins(self, old: File, new: File) -> list[Twin]:
        """The datasets with shared chunks, if those are most of the file."""
        if not (old.stamp and new.stamp):  # only these show a write before the chunks are hashed
            return []
        task = partial(find_twins, old=old)
        ((_, twins),) = self.dispatcher.each(task, [Request(new, Plan())], split=False)
        if isinstance(twins, list) and 2 * sum(twin.shared_bytes for twin in twins) > new.size:
            return twins
        return []

    def _compared(self, pair: Pair, trees: tuple[Read, Read]) -> Outcome | FileReport:
        old, new = trees
        if isinstance(old, FileReport):
            return old
        if isinstance(new, FileReport):
            return new
        findings = compare(old, new, with_values=not _are_files(pair))
        is_link = new.nodes["/"].kind is Kind.SYMLINK
        if not findings and is_link and new.missing_files and not old.missing_files:
            message = f"the symbolic link now dangles: {new.missing_files[0]} is gone"
            findings.append(Finding(FindingKind.LINK, "/", message))
        return outcome_of(new, findings, old, how=f"against {self.label}")

    def _second_read(self, pair: Pair, outcome: Outcome | FileReport) -> Request | None:
        (_, old, new), tolerance = pair, self._tolerance
        trees = outcome.trees if isinstance(outcome, Outcome) and outcome.findings else None
        if not (isinstance(old, File) and isinstance(new, File) and trees):
            return None
        assert isinstance(outcome, Outcome)
        formats = trees.recorded.canonicalization, trees.actual.canonicalization
        if not set(formats) <= ARRAY_FORMATS.keys():
            outcome.notes += [_NO_TOLERANCE] if tolerance else []
            return None
        # Those that ignoring restates are no findings of the outcome yet.
        kept = set(self._ignore.apply(outcome).findings)
        findings = [finding for finding in outcome.findings if finding in kept]
        plan = DiffPlan(
            algorithm=trees.actual.algorithm,
            old=old,
            formats=formats,
            changes=changes_in(findings, trees, tolerance),
            paddings=list(Migration(trees).paddings(findings)) if self._ignore.bookkeeping else [],
            tolerance=tolerance,
        )
        return Request(new, plan) if plan.changes else None


def _take(outcome: Outcome, plan: Plan, answer: object) -> None:
    """Puts the findings of the second read in the place of those that it explains."""
    assert isinstance(plan, DiffPlan) and isinstance(answer, Measured | Outcome)
    explained = [finding for change in plan.changes for finding in change.findings]
    if isinstance(answer, Outcome):
        if answer.findings[0].kind == FindingKind.UNSTABLE:
            outcome.findings = answer.findings
            return
        cause = answer.findings[0].message
        answer = Measured(unmeasured(explained, cause, plan.tolerance), [], [], [])
    others = set(explained)
    findings = [f for f in outcome.findings if f not in others] + answer.findings
    outcome.findings = sorted(findings, key=lambda finding: path_order(finding.path))
    if answer.tolerated:
        outcome.notes.append(f"tolerated differences in {some_of(answer.tolerated)}")
    if answer.retyped:
        outcome.notes.append(f"compared by value, as the type changed: {some_of(answer.retyped)}")
    note_padded(outcome, answer.padded)


def _stamped(version: Version) -> Version:
    """So that a write between the two reads is noticed."""
    if isinstance(version, File) and version.link is None:
        return version._replace(stamp=stamp_of(version.source))
    return version


def _are_files(pair: Pair) -> bool:
    return all(isinstance(side, File) and side.link is None for side in (pair.old, pair.new))


def _are_alike(old: Read, new: Read) -> bool:
    """Whether the trees were made by one method, so that their digests can be compared."""
    if not (isinstance(old, Tree) and isinstance(new, Tree)):
        return True
    formats = {old.canonicalization, new.canonicalization}
    if old.algorithm != new.algorithm or not (len(formats) == 1 or formats <= ARRAY_FORMATS.keys()):
        return False
    shapes = new.block_shapes()
    return all(
        shapes.get(path, block) == block or len(shapes[path]) != len(block)
        for path, block in old.block_shapes().items()
    )
