"""The result of the work on one file, in its internal form and its public one.

Engines and tasks give an Outcome, which has typed facts and no path. The verb that knows how the
user named the file turns it into a FileReport, once, and only then is `checked` made text.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Self

from adfmeta._digest.coverage import Uncovered, notes_on, uncovered_in
from adfmeta._digest.findings import Finding
from adfmeta._digest.tree import Kind, Tree, hexadecimal
from adfmeta._errors import Json, Status, worst

BADGE_COLOURS = {  # of a status in a notebook
    Status.INTACT: "#1a7f37",
    Status.DAMAGED: "#cf222e",
    Status.ERROR: "#6e7781",
    Status.UNVERIFIABLE: "#9a6700",
}


class Checked(NamedTuple):
    """What was looked at, in the parts of the sentence that a report shows.

    >>> str(Checked("7 objects", "sha256", how="against its seal"))
    'against its seal: 7 objects, sha256'
    """

    what: str = ""
    algorithm: str | None = None
    how: str = ""
    remarks: tuple[str, ...] = ()

    def __str__(self) -> str:
        if not self.what:
            return ""
        text = ", ".join(filter(None, (self.what, self.algorithm)))
        return "; ".join([f"{self.how}: {text}" if self.how else text, *self.remarks])


class Trees(NamedTuple):
    """The two sides of a comparison."""

    recorded: Tree
    actual: Tree


class Repair(NamedTuple):
    """The byte ranges that a repair took from each copy, and where the damaged file is kept."""

    sources: dict[str, list[tuple[int, int]]]
    kept: str | None

    def to_dict(self) -> dict[str, Json]:
        """As `--json` prints it."""
        sources = [
            {"source": source, "byte_ranges": [list(span) for span in spans]}
            for source, spans in self.sources.items()
        ]
        return {"sources": sources, "kept": self.kept}


@dataclass(slots=True)
class Outcome:
    """What an engine or a task found in one file. FileReport explains the fields that it shares."""

    findings: list[Finding] = field(default_factory=list)
    checked: Checked = field(default=Checked(), kw_only=True)
    notes: list[str] = field(default_factory=list, kw_only=True)
    algorithm: str | None = field(default=None, kw_only=True)
    digest: str | None = field(default=None, kw_only=True)
    recorded_digest: str | None = field(default=None, kw_only=True)
    bytes: Literal["same", "changed"] | None = field(default=None, kw_only=True)
    uncovered: list[Uncovered] = field(default_factory=list, kw_only=True)
    ignored: list[str] = field(default_factory=list, kw_only=True)
    signer: str | None = field(default=None, kw_only=True)
    repair: Repair | None = field(default=None, kw_only=True)
    # The file's size, where its bytes were compared.
    size: int | None = field(default=None, kw_only=True)
    # The IRI of the described version that the file was checked against, or was described as.
    version: str | None = field(default=None, kw_only=True)
    # Those of `uncovered` whose files have entries of their own in the same record.
    in_record: Collection[Uncovered] = field(default=(), kw_only=True)
    # The selections of a partial check.
    only: tuple[str, ...] = field(default=(), kw_only=True)
    # The selections that a seal was updated for.
    changed: tuple[str, ...] = field(default=(), kw_only=True)
    # Differences from the earlier record that the new one took over, as with --force or --accept.
    accepted: list[Finding] = field(default_factory=list, kw_only=True)
    # Checked against another program's sums, so the trees hold no digests to compare.
    is_foreign: bool = field(default=False, kw_only=True)
    # Kept only where a page may want a picture of the damage.
    trees: Trees | None = field(default=None, kw_only=True, repr=False)

    @classmethod
    def of(cls, report: "FileReport") -> Self:
        """From what an engine's public `check` gave."""
        return cls(
            report.findings,
            checked=Checked(report.checked),
            notes=report.notes,
            algorithm=report.algorithm,
            digest=report.digest,
            recorded_digest=report.recorded_digest,
        )

    @property
    def status(self) -> Status:
        """The gravest status among the findings."""
        return worst(finding.status for finding in self.findings)

    @property
    def outside_record(self) -> list[Uncovered]:
        """The parts that no entry of the record covers."""
        return [part for part in self.uncovered if part not in self.in_record]

    def report(self, path: str) -> "FileReport":
        """The public form, for the file that the user knows as `path`."""
        return FileReport(
            path,
            self.findings,
            checked=str(self.checked),
            notes=[*self.notes, *notes_on(self.outside_record)],
            algorithm=self.algorithm,
            digest=self.digest,
            recorded_digest=self.recorded_digest,
            bytes=self.bytes,
            not_covered=[part.to_dict() for part in self.uncovered],
            ignored=self.ignored,
            signer=self.signer,
            repair=self.repair.to_dict() if self.repair else None,
            _outcome=self,
        )


@dataclass(slots=True)
class FileReport:
    """The answer for one file.

    Attributes:
        path: The file, as the caller named it.
        findings: All that is wrong, or could not be checked. Without any, the file is intact.
        checked: What was looked at, in words.
        notes: What a reader should know besides.
        algorithm: That of the digests, such as "sha256".
        digest: The root digest that the data gives, in hexadecimal.
        recorded_digest: The root digest that was expected.
        bytes: "same" or "changed" if the file's bytes were compared with a record of them.
        not_covered: Each part that no digest covers, such as data in other files.
        ignored: What was left out of the comparison, or tolerated, on request.
        signer: Who signed the record, if its signature was checked.
        repair: The "sources" of a repair, done or possible, and where the damaged file is "kept".
    """

    path: str
    findings: list[Finding] = field(default_factory=list)
    checked: str = field(default="", kw_only=True)
    notes: list[str] = field(default_factory=list, kw_only=True)
    algorithm: str | None = field(default=None, kw_only=True)
    digest: str | None = field(default=None, kw_only=True)
    recorded_digest: str | None = field(default=None, kw_only=True)
    bytes: Literal["same", "changed"] | None = field(default=None, kw_only=True)
    not_covered: list[dict[str, Json]] = field(default_factory=list, kw_only=True)
    ignored: list[str] = field(default_factory=list, kw_only=True)
    signer: str | None = field(default=None, kw_only=True)
    repair: dict[str, Json] | None = field(default=None, kw_only=True)
    # What this report was made from. Pages and history entries read it, and nothing changes it.
    _outcome: Outcome = field(default_factory=Outcome, kw_only=True, repr=False, compare=False)

    @property
    def status(self) -> Status:
        """The gravest status among the findings."""
        return worst(finding.status for finding in self.findings)

    def to_dict(self) -> dict[str, Json]:
        """The file's entry as `--json` prints it."""
        return {
            "path": self.path,
            "status": str(self.status),
            "algorithm": self.algorithm,
            "digest": self.digest,
            "recorded_digest": self.recorded_digest,
            "bytes": self.bytes,
            "checked": self.checked,
            "not_covered": self.not_covered,
            "ignored": self.ignored,
            "signer": self.signer,
            **({"repair": self.repair} if self.repair else {}),
            "notes": self.notes,
            "findings": [finding.to_dict() for finding in self.findings],
        }


def counted(number: int, noun: str) -> str:
    """The number with its noun, in the plural if need be."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def as_sentence(message: str) -> str:
    """A finding's message with a capital letter and a full stop."""
    return f"{message[:1].upper()}{message[1:]}."


def outcome_of(
    actual: Tree,
    findings: list[Finding],
    recorded: Tree | None = None,
    only: Sequence[str] = (),
    *,
    how: str = "",
) -> Outcome:
    """The outcome of reading `actual`, and perhaps of comparing it with `recorded`."""
    stand_ins = recorded.nodes if recorded else {}
    read = [node for node in actual.nodes.values() if node is not stand_ins.get(node.path)]
    if only:
        what = f"only {', '.join(only)} and the digests above it"
    elif read and read[0].kind is Kind.BYTES:
        what = "all bytes"
    elif read and read[0].kind is Kind.SYMLINK:
        what = "a symbolic link"
    else:
        readable = [node for node in read if not node.problem]
        blocks = sum(node.grid.total for node in readable if node.blocks)
        what = f"{counted(len(readable), 'object')}, {counted(blocks, 'block')}"
    return Outcome(
        findings,
        checked=Checked(what, None if what == "a symbolic link" else actual.algorithm, how),
        notes=list(actual.notes),
        uncovered=uncovered_in(read, set(actual.missing_files)),
        algorithm=actual.algorithm,
        digest=hexadecimal(actual.digest),
        recorded_digest=hexadecimal(recorded.digest) if recorded else None,
        version=recorded.iri if recorded else None,
        only=tuple(only),
        trees=Trees(recorded, actual) if recorded else None,
    )
