"""Mending one file: whether to, the proof of the draft, and what to tell of it."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial

from adfmeta._check.repair.assemble import Assembly, Goal
from adfmeta._check.repair.copies import Copy, Span, united
from adfmeta._check.repair.target import InBucket, OnDisk, new_shelf, temporary_draft
from adfmeta._check.tasks.verify import verify_file
from adfmeta._digest.algorithms import BYTE_DIGEST_SIZES, hasher_for
from adfmeta._digest.findings import Finding, FindingKind, finding_for
from adfmeta._digest.outcome import Checked, Outcome, Repair
from adfmeta._digest.tree import Kind, Tree, hexadecimal
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import File
from adfmeta._files.names import stays_inside
from adfmeta._files.remote import is_url
from adfmeta._files.targets import link_target
from adfmeta._platform import as_path
from adfmeta._session import call
from adfmeta._workers.request import Request
from adfmeta.engines._base import Plan

_IN_USE = (FindingKind.LOCKED, FindingKind.UNSTABLE)
_OF_THE_HISTORY = {FindingKind.GAP, FindingKind.OPEN}
_SHOWN_RANGES = 20


def needs_repair(found: Outcome) -> bool:
    """Whether a check found the file missing, other than recorded, or unreadable in part."""
    kinds = {finding.kind for finding in found.findings}
    damage = {f.kind for f in found.findings if f.status is Status.DAMAGED} - _OF_THE_HISTORY
    is_bad = bool(damage) or FindingKind.READ_ERROR in kinds
    return is_bad and found.bytes != "same" and kinds.isdisjoint(_IN_USE)


@dataclass(frozen=True)
class Mender:
    """Mends files below the place `root`. A `dry_run` does all but to put them in place."""

    root: str
    dry_run: bool = False
    shelf: str = field(default_factory=new_shelf)

    def mend(
        self, name: str, recorded: Tree, found: Outcome, copies: Sequence[Sequence[str]]
    ) -> Outcome:
        """The file's outcome afterwards. It has the findings of the check unless all went well.

        `found` is what the check found. Each of `copies` is the places where that copy may be.
        """
        try:
            return self.attempt(name, recorded, found, copies)
        except OSError as error:
            advice = "Check that the folder is writable and has room."
            failure = finding_for(AdfmetaError(error.strerror or str(error), advice))
        except AdfmetaError as error:
            failure = finding_for(error)
        return unrepaired(found, failure.message)

    def attempt(
        self, name: str, recorded: Tree, found: Outcome, copies: Sequence[Sequence[str]]
    ) -> Outcome:
        """Like `mend`, but raises AdfmetaError or OSError if the file cannot be written."""
        if not stays_inside(name):
            raise AdfmetaError(f"the name {name!r} leads out of the root", "Check the record.")
        top = recorded.nodes["/"]
        if recorded.findings or not (recorded.file_bytes or top.digest or top.target):
            return unrepaired(found, "its record has no sound digest to prove a repair by")
        where, is_link = (self.root, name, self.shelf), top.kind is Kind.SYMLINK
        target = InBucket(*where) if is_url(self.root) else OnDisk(*where, may_be_link=is_link)
        if is_link:
            if isinstance(target, InBucket):
                return unrepaired(found, "a bucket holds no symbolic link")
            return self._relinked(target, recorded, found)
        with temporary_draft() if self.dry_run else target.draft() as draft:
            with ExitStack() as stack:  # ends before the swap, as Windows replaces no open file
                own, *others = (Copy(places, stack) for places in ([target.place], *copies))
                for goal, proof in _goals(draft.path, recorded, found):  # noqa: B007
                    if (assembly := Assembly(draft.descriptor, goal, own, others)).run():
                        break
                else:
                    return _lost(found, assembly.lost, others, goal.size)
            size = os.fstat(draft.descriptor).st_size
            if own.size == size and not (assembly.taken or own.problem):
                return _intact(found, recorded, proof)  # restored by hand, or a passing fault
            models = (copy.label for copy in [*assembly.taken, *others] if copy.size is not None)
            model = next((place for place in models if not is_url(place)), None)
            kept = None if self.dry_run else target.install(draft, model)
        sources = {copy.label: united(spans) for copy, spans in assembly.taken.items()}
        return self._repaired(found, recorded, Repair(sources, kept), proof)

    def _relinked(self, target: OnDisk, recorded: Tree, found: Outcome) -> Outcome:
        text, proof = recorded.nodes["/"].target or "", Checked("a symbolic link")
        if os.path.islink(target.place) and link_target(target.place) == text:
            outcome = _intact(found, recorded, proof)
        else:
            kept = None if self.dry_run else target.install_link(as_path(text))
            outcome = self._repaired(found, recorded, Repair({}, kept), proof)
        if not (outcome.findings or recorded.missing_files or os.path.exists(target.place)):
            message = f"the symbolic link now dangles: {text} is gone"
            outcome.findings.append(Finding(FindingKind.LINK, "/", message, expected=text))
        return outcome

    def _repaired(self, found: Outcome, recorded: Tree, repair: Repair, proof: Checked) -> Outcome:
        verb = "a repair would take" if self.dry_run else "the repair took"
        notes = [f"{verb} {_bytes(spans)} from {copy}" for copy, spans in repair.sources.items()]
        notes = notes or [f"{verb} nothing from another copy"]
        if self.dry_run:
            return replace(found, notes=[*found.notes, *notes], repair=repair)
        if repair.kept:
            notes.append(f"the damaged file is kept as {repair.kept}")
        return replace(_intact(found, recorded, proof), notes=notes, repair=repair)


def _intact(found: Outcome, recorded: Tree, proof: Checked) -> Outcome:
    """As recorded, which may be with damage that was known then."""
    digest = hexadecimal(recorded.digest)
    return Outcome(
        list(recorded.known_damage),
        checked=proof,
        algorithm=recorded.algorithm,
        digest=digest,
        recorded_digest=digest,
        bytes="same" if proof.what == "all bytes" else None,
        signer=found.signer,
        version=recorded.iri,
    )


def _goals(draft: str, recorded: Tree, found: Outcome) -> Iterator[tuple[Goal, Checked]]:
    """The proofs that the record allows, each with its name in a report."""
    suspects = united(span for finding in found.findings for span in finding.byte_ranges or ())
    if stored := recorded.file_bytes:
        is_met = partial(_has_digest, draft, "sha256", stored.sha256)
        yield Goal(is_met, stored.size, recorded.ranges, suspects), Checked("all bytes", "sha256")
        return
    algorithm = recorded.algorithm
    is_of_bytes = recorded.nodes["/"].kind is Kind.BYTES and algorithm in BYTE_DIGEST_SIZES
    if is_of_bytes:
        is_met = partial(_has_digest, draft, algorithm, recorded.digest)
        yield Goal(is_met, None, None, suspects), Checked("all bytes", algorithm)
    if not is_of_bytes or recorded.is_algorithm_guessed:
        goal = Goal(partial(_verifies, draft, recorded), None, None, suspects, is_slow=True)
        yield goal, Checked("its recorded digest", algorithm)


def _has_digest(path: str, algorithm: str, digest: bytes | None) -> bool:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, hasher_for(algorithm)).digest() == digest  # type: ignore[type-var]


def _verifies(path: str, recorded: Tree) -> bool:
    try:
        outcome = call(verify_file, Request(File(path, path, recorded.name), Plan(), recorded))
    except AdfmetaError:
        return False
    return isinstance(outcome, Outcome) and outcome.status is Status.INTACT


def _lost(found: Outcome, lost: list[Span], others: list[Copy], size: int | None) -> Outcome:
    what = "the right bytes in some ranges" if lost else "the recorded bytes"
    remarks = [f"no copy has {what}"]
    if any(copy.size for copy in others):
        remarks[0] += ", nor has any mixture of the copies that was tried"
    for copy in others:
        if copy.problem:
            remarks.append(f"{copy.label}: {copy.problem}")
        elif copy.size is None:
            remarks.append(f"there is no file {copy.label}")
        elif size is not None and copy.size < size:
            remarks.append(f"{copy.label} has only {copy.size:,} of {size:,} bytes")
    status = Status.UNVERIFIABLE if any(copy.problem for copy in others) else found.status
    message, ranges = "; ".join(remarks), tuple(united(lost)) or None
    finding = Finding(FindingKind.REFUSED, "/", message, status=status, byte_ranges=ranges)
    return replace(found, findings=[finding, *found.findings])


def unrepaired(found: Outcome, cause: str) -> Outcome:
    """What the check `found`, after a finding that says why the file stays so."""
    finding = Finding(FindingKind.REFUSED, "/", f"not repaired: {cause}", status=found.status)
    return replace(found, findings=[finding, *found.findings])


def _bytes(spans: list[Span]) -> str:
    listed = ", ".join(f"{start}-{stop - 1}" for start, stop in spans[:_SHOWN_RANGES])
    rest = len(spans) - _SHOWN_RANGES
    return f"bytes {listed}" + (f" and {rest:,} more ranges" if rest > 0 else "")
