"""Checking a seal from its stored sums alone, as another program's must be checked.

Our assumptions may be wrong for such a file, and a wrong guess must never count as damage.
So a mismatch is damage only at a level where some other digest of the file has matched.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

from adfmeta._digest.algorithms import DIGEST_SIZES, hasher_for
from adfmeta._digest.compare import block_differences
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import Outcome, counted, outcome_of
from adfmeta._digest.scope import Scope
from adfmeta._digest.tree import Blocks, Kind, Tree, hexadecimal, last_name
from adfmeta._errors import Status
from adfmeta.engines._base import Plan
from adfmeta.engines._hdf5.file.links import Cursor
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.hashing.blocks import hash_blocks
from adfmeta.engines._hdf5.hashing.storage import Storage
from adfmeta.engines._hdf5.seal.foreign.interpretations import (
    BLOCK,
    DATASET,
    GROUP,
    READINGS,
    SCALAR,
    Digests,
    Proofs,
    block_hasher,
    dataset_digests,
    group_digests,
)
from adfmeta.engines._hdf5.seal.foreign.inventory import BEYOND_ASCII, Item, Survey
from adfmeta.engines._hdf5.seal.layout.adf_sums import stated_algorithms, stray_notes

_unchecked = partial(Finding, status=Status.UNVERIFIABLE)
_PROBED_DATASETS = 8


def check_foreign(file: Opened, plan: Plan, *, is_ours: bool = False) -> Outcome:
    """Check each stored sum. With `is_ours`, our reading needs no proof."""
    trial = best_trial(file, plan, Survey(file), stated_algorithms(file), is_ours=is_ours)
    if trial is None:
        message = "its stored sum fits none of ADF's algorithms"
        status = Status.DAMAGED if is_ours else Status.UNVERIFIABLE
        return Outcome([Finding(FindingKind.STORED_SUM, "/", message, status=status)])
    outcome = trial.outcome(trial.judge())
    outcome.notes += stray_notes(file, trial.actual)
    return outcome


def likely_algorithm(file: Opened) -> str:
    """The algorithm under which a stored sum matches, or "" if none has their length."""
    trial = best_trial(file, Plan(progress=file.progress), Survey(file), stated_algorithms(file))
    return trial.algorithm if trial else ""


def best_trial(
    file: Opened, plan: Plan, survey: Survey, algorithms: Sequence[str], *, is_ours: bool = False
) -> "Trial | None":
    """The first algorithm for which any sum matches, or else the first."""
    trials = []
    for algorithm in algorithms:
        trials.append(Trial(file, plan, survey, algorithm, is_ours=is_ours))
        if trials[-1].proofs:
            return trials[-1]
    return next(iter(trials), None)


class Trial:
    """A check of a seal under one algorithm. The constructor reads only a few blocks."""

    def __init__(
        self, file: Opened, plan: Plan, survey: Survey, algorithm: str, *, is_ours: bool = False
    ) -> None:
        self.algorithm = algorithm
        self.proofs = Proofs(is_ours=is_ours)
        self.actual = survey.as_tree(algorithm)
        self._file, self._plan, self._survey = file, plan, survey
        self._new, self._size = hasher_for(algorithm), DIGEST_SIZES[algorithm]
        self._cursor = Cursor(file.root)
        self._recorded = Tree("", self.actual.canonicalization, algorithm)
        self._unmatched: dict[str, list[str]] = {}
        self._true_sums: dict[str, bytes] = {}  # what a mismatching object's sum should be
        items = [item for item in survey.items.values() if not item.node.problem]
        self._tables = {
            i.path: t for i in items if (t := i.block_sums(file, self._size)) is not None
        }
        for item in items:
            self._seek_proof(item)
        self._probe_blocks([item for item in items if self._tables.get(item.path)])

    def judge(self) -> list[Finding]:
        """Read what the plan selects, and return the findings."""
        items = self._survey.items
        scope = Scope(self._plan.only, self.actual)
        wanted = [
            i for i in items.values() if scope.selects(i.path) or scope.passes_through(i.path)
        ]
        paths = {item.path for item in wanted}
        findings = [finding for finding in self._survey.problems if finding.path in paths]
        readable = [item for item in wanted if not item.node.problem]
        findings += self.read_blocks(readable, scope)
        for item in reversed(readable):
            if item.node.kind is Kind.DATASET:
                findings += self.judge_dataset(item)
            elif item.node.kind is Kind.GROUP:
                findings = self._judge_group(item, findings)
        return [*findings, *self.unproved()]

    def outcome(self, findings: list[Finding]) -> Outcome:
        """The outcome with these findings, which names the reading that was proved."""
        recorded = self._recorded
        for path, node in self.actual.nodes.items():
            recorded.nodes.setdefault(path, replace(node))
        outcome = outcome_of(self.actual, findings, recorded, self._plan.only)
        outcome.recorded_digest = hexadecimal(self._survey.items["/"].stored or None)
        outcome.digest = None if findings or self._plan.only else outcome.recorded_digest
        outcome.is_foreign = True
        places = sorted({item.sizes_on for item in self._survey.items.values()} - {""})
        reading = ", ".join(
            filter(None, [str(self.proofs), *(f"block sizes on {p}" for p in places)])
        )
        outcome.checked = outcome.checked._replace(
            how="against the sums in it",
            remarks=(*outcome.checked.remarks, f"reading: {reading or 'none'}"),
        )
        return outcome

    def read_blocks(self, items: list[Item], scope: Scope) -> list[Finding]:
        """Give each dataset's node the block digests of its data."""
        reading = self.proofs.reading(BLOCK) or READINGS[BLOCK][0]
        problems = []
        for item in items:
            if not item.grid:
                continue
            stored = self._tables.get(item.path)
            item.node.blocks = Blocks(item.grid.block, stored or b"")
            self._recorded.nodes[item.path] = replace(item.node)
            wanted, table = scope.blocks_to_read(item.path, item.grid, self._size)
            digests, failed = self._hash(item, reading, wanted)
            for index in wanted:
                span = slice(index * self._size, (index + 1) * self._size)
                table[span] = digests[span]
                if stored and digests[span] == stored[span]:
                    self.proofs.add(BLOCK, reading, item.element_guesses)
            item.node.blocks = Blocks(item.grid.block, bytes(table))
            item.node.problem = failed[0].message if failed else None
            problems += failed
        return problems

    def block_findings(self, item: Item) -> list[Finding]:
        """After `read_blocks`: the blocks that differ from their table, where that is proved."""
        if item.path not in self._tables:
            message = "it has no block table that fits its shape"
            return [_unchecked(FindingKind.NO_SUMS, item.path, message)]
        found = list(block_differences(self._recorded.nodes[item.path], item.node))
        return found if not found or self.is_proved(BLOCK, item, item.element_guesses) else []

    def is_proved(self, level: str, item: Item, guesses: set[str]) -> bool:
        """If not, `item` joins those that `unproved` reports."""
        if not self.proofs.covers(level, guesses):
            self._unmatched.setdefault(level, []).append(item.path)
        return self.proofs.covers(level, guesses)

    def unproved(self) -> Iterator[Finding]:
        """A finding for each level with mismatches, and no match to prove a reading."""
        for level, paths in self._unmatched.items():
            others = (
                f" (nor those of {counted(len(paths) - 1, 'other object')})" if paths[1:] else ""
            )
            message = (
                f"no known reading of the specification gives its sums{others} at the level of "
                f"{level}, so damage cannot be told from another program's way of hashing"
            )
            yield _unchecked(FindingKind.READING, min(paths), message)

    def _hash(self, item: Item, reading: str, wanted: Sequence[int]) -> tuple[bytes, list[Finding]]:
        assert item.grid
        storage = Storage(self._file, self._cursor.open(item.path))
        new = block_hasher(self._new, reading)
        job = hash_blocks(item.path, storage, item.grid, new, wanted, self._plan)
        return bytes(job.table), job.problems

    def _seek_proof(self, item: Item) -> None:
        self._file.progress(0)
        if item.node.kind is Kind.GROUP and item.path != "/":  # the root has no name to read
            if reading := self._group_digests(item).get(item.stored):
                self.proofs.add(GROUP, reading, item.guesses)
        elif item.node.kind is Kind.DATASET and item.stored:
            digests = dataset_digests(self._new, item, self._tables.get(item.path, b""))
            if item.stored in digests and (item.grid or item.body):
                level = DATASET if item.grid else SCALAR
                self.proofs.add(level, digests[item.stored], item.guesses)

    def _probe_blocks(self, items: list[Item]) -> None:
        for item in sorted(items, key=lambda item: bool(item.head))[:_PROBED_DATASETS]:
            assert item.grid
            stored, last = self._tables[item.path], item.grid.total - 1
            for reading in READINGS[BLOCK]:
                digests, _ = self._hash(item, reading, sorted({0, last // 2, last}))
                spans = [slice(i * self._size, (i + 1) * self._size) for i in (0, last // 2, last)]
                if any(digests[span] == stored[span] for span in spans):
                    self.proofs.add(BLOCK, reading, item.element_guesses)
                    return

    def _group_digests(self, group: Item, mended: dict[str, bytes] | None = None) -> Digests:
        sums = []
        for member in group.members:
            digest = (mended or {}).get(member.path) or member.stored
            if digest := digest or self._survey.unstored_digest(member, self.algorithm):
                sums.append((last_name(member.path), digest))
        return group_digests(self._new, group, sums)

    def _note_true_sum(self, item: Item, level: str, digests: Digests) -> None:
        for digest, reading in digests.items():
            if digest and reading == self.proofs.reading(level):
                self._true_sums[item.path] = digest

    def judge_dataset(self, item: Item) -> list[Finding]:
        """After `read_blocks`: the findings on a dataset's sum and its blocks."""
        path, blocks = item.path, item.node.blocks
        has_table = path in self._tables
        if item.node.shape and not item.grid and not item.node.target:
            return [_unchecked(FindingKind.UNSUPPORTED, path, "it has too many blocks")]
        if item.node.problem:
            return self.block_findings(item) if has_table else []
        of_data = dataset_digests(self._new, item, blocks.digests if blocks else b"")
        if item.stored in of_data:
            if not has_table or (blocks and blocks.digests == self._tables[path]):
                return []
            message = "its block table is damaged; the data is intact"
            return [Finding(FindingKind.STORED_SUM, path, message)]
        level = DATASET if item.grid else SCALAR
        self._note_true_sum(item, level, of_data)
        if item.stored is None:
            findings = self.block_findings(item) if has_table else []
            return [*findings, _unchecked(FindingKind.NO_SUMS, path, "it has no stored sum")]
        findings = self.block_findings(item) if item.grid else []
        if item.grid and not has_table:
            return findings
        if item.stored in dataset_digests(self._new, item, self._tables.get(path, b"")):
            return findings
        if self.is_proved(level, item, item.guesses):
            what = "attributes" if item.grid else "value or attributes"
            findings.append(self._mismatch(item, what))
        return findings

    def _judge_group(self, group: Item, findings: list[Finding]) -> list[Finding]:
        """A group's sum is also evidence about the sums of its members."""
        if group.stored is None:
            return [*findings, _unchecked(FindingKind.NO_SUMS, group.path, "it has no stored sum")]
        unsummed = [
            member
            for member in group.members
            if member.stored is None
            and member.node.kind in (Kind.GROUP, Kind.DATASET, Kind.UNKNOWN)
        ]
        digests = self._group_digests(group)
        if group.stored in digests:
            added = {member.path for member in unsummed if not member.node.problem}
            message = "it was added: its group's sum leaves it out"
            return [
                Finding(FindingKind.ADDED, f.path, message)
                if f.path in added and f.kind == "no-sums"
                else f
                for f in findings
            ]
        suspects = {f.path for f in findings if f.kind in ("digest", "no-sums")}
        suspects &= {member.path for member in group.members}
        mended = {path: self._true_sums[path] for path in suspects if path in self._true_sums}
        if mended and group.stored in self._group_digests(group, mended):
            message = "its stored sum is missing or damaged; what it covers is intact"
            return [
                Finding(FindingKind.STORED_SUM, f.path, message) if f.path in mended else f
                for f in findings
            ]
        self._note_true_sum(group, GROUP, digests)
        if unsummed:
            message = f"its sum cannot be checked, as {unsummed[0].path} has none"
            findings.append(_unchecked(FindingKind.NO_SUMS, group.path, message))
        elif self.is_proved(GROUP, group, self._group_guesses(group)):
            findings.append(self._mismatch(group, "attributes or members"))
        return findings

    def _group_guesses(self, group: Item) -> set[str]:
        by_path = self.proofs.reading(GROUP) == READINGS[GROUP][1] and not group.path.isascii()
        return group.guesses | {BEYOND_ASCII} if by_path else group.guesses

    def _mismatch(self, item: Item, what: str) -> Finding:
        message = f"its {what} changed, or its stored sum did"
        actual = hexadecimal(self._true_sums.get(item.path))
        return Finding(
            FindingKind.DIGEST, item.path, message, expected=hexadecimal(item.stored), actual=actual
        )
