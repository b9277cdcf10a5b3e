"""Findings: each thing that is wrong with a file, or could not be checked."""

import math
from dataclasses import dataclass, field
from enum import StrEnum

from adfmeta._digest.grid import Region
from adfmeta._errors import AdfmetaError, Json, Status


class FindingKind(StrEnum):
    """The kinds that adfmeta gives a Finding. Each equals its text; engines may use other text."""

    ADDED = "added"
    ATTRIBUTE = "attribute"
    BLOCK = "block"
    BYTES = "bytes"
    CORRUPT = "corrupt"
    CRASH = "crash"
    DESCRIPTION = "description"
    DIGEST = "digest"
    EMPTY = "empty"
    ENTRY_REMOVED = "entry-removed"
    FILE_SET = "file-set"
    FILTER = "filter"
    GAP = "gap"
    HEAD = "head"
    INCOMPARABLE = "incomparable"
    INPUT = "input"
    JOURNAL = "journal"
    LINK = "link"
    LOCKED = "locked"
    MISSING = "missing"
    MOVED = "moved"
    NO_SUMS = "no-sums"
    NOT_COVERED = "not-covered"
    OPEN = "open"
    READ_ERROR = "read-error"
    READING = "reading"
    REFUSED = "refused"
    SHAPE = "shape"
    SIGNATURE = "signature"
    STALLED = "stalled"
    STORED_SUM = "stored-sum"
    STRAY = "stray"
    SUPERBLOCK = "superblock"
    TEXT_MODE = "text-mode"
    TRUNCATED = "truncated"
    TYPE = "type"
    UNFINISHED = "unfinished"
    UNREADABLE = "unreadable"
    UNSTABLE = "unstable"
    UNSUPPORTED = "unsupported"
    USER_BLOCK = "user-block"
    VALUE = "value"
    WRITE_FLAG = "write-flag"

    __repr__ = str.__repr__


@dataclass(frozen=True, slots=True)
class Finding:
    """One thing that is wrong, or that could not be checked. docs/commands.md lists the kinds.

    Attributes:
        kind: What happened, such as "block" or "missing".
        path: The object in the file; "/" also stands for the file as a whole.
        message: The finding in words.
        status: What it means for the file.
        expected: What was recorded: a digest in hexadecimal, or a type, shape or target.
        actual: What was found instead.
        attribute: The name of the attribute, if it is about one.
        region: Start and stop of the elements in each dimension.
        byte_ranges: Start and stop of their places in the file.
        count: How many elements differ, where the values of both sides were at hand.
        max_abs: The largest finite |old - new| among them, if they are numbers.
        max_rel: The largest finite |old - new| / |new|.
        examples: The first few, each a dict of "index", "old" and "new".
    """

    kind: str
    path: str
    message: str
    status: Status = field(default=Status.DAMAGED, kw_only=True)
    expected: str | None = field(default=None, kw_only=True)
    actual: str | None = field(default=None, kw_only=True)
    attribute: str | None = field(default=None, kw_only=True)
    region: Region | None = field(default=None, kw_only=True)
    byte_ranges: tuple[tuple[int, int], ...] | None = field(default=None, kw_only=True)
    count: int | None = field(default=None, kw_only=True)
    max_abs: float | None = field(default=None, kw_only=True)
    max_rel: float | None = field(default=None, kw_only=True)
    examples: tuple[dict[str, Json], ...] = field(default=(), kw_only=True, hash=False)

    def to_dict(self) -> dict[str, Json]:
        """The finding as `--json` prints it."""
        entry: dict[str, Json] = {
            "kind": str(self.kind),
            "path": self.path,
            "status": str(self.status),
        }
        if self.attribute is not None:
            entry["attribute"] = self.attribute
        for key, spans in ("region", self.region), ("byte_ranges", self.byte_ranges):
            if spans is not None:
                entry[key] = [list(span) for span in spans]
        if self.count is not None or self.examples:
            entry.update(count=self.count, max_abs=self.max_abs, max_rel=self.max_rel)
            entry["examples"] = _as_json(list(self.examples))
        return entry | {"expected": self.expected, "actual": self.actual, "message": self.message}


def _as_json(value: Json) -> Json:
    """
    >>> _as_json([{"x": -math.inf}, b"A"])
    [{'x': '-Infinity'}, '41']
    """
    if isinstance(value, dict):
        return {name: _as_json(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_as_json, value))
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value.hex() if isinstance(value, bytes) else value


def value_text(value: object) -> str:
    """One of the values in a finding's `examples`."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{name}: {value_text(item)}" for name, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(value_text, value)) + "]"
    return "0x" + value.hex() if isinstance(value, bytes) else "?" if value is None else repr(value)


def place_of(finding: Finding) -> str:
    """The object or attribute, as `--ignore` names it."""
    return finding.path + ("" if finding.attribute is None else f"@{finding.attribute}")


def amount_text(max_abs: float | None, max_rel: float | None, count: int) -> str:
    """
    >>> amount_text(0.5, 0.0123456, 2)
    ', by up to 0.5 (relative 0.0123)'
    """
    if not max_abs:
        return ""
    size = f"{max_abs:,}" if isinstance(max_abs, int) else f"{max_abs:.3g}"
    relative = "" if max_rel is None else f" (relative {max_rel:.3g})"
    return f", by {'up to ' * (count > 1)}{size}{relative}"


class FileProblem(AdfmetaError):
    """A file cannot be read at all, for the reason in `finding`."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding.message)
        self.args = (finding,)
        self.finding = finding
        self.status = finding.status


def finding_for(error: AdfmetaError) -> Finding:
    """An error about one file, as that file's finding."""
    if isinstance(error, FileProblem):
        return error.finding
    kind = {Status.DAMAGED: "corrupt", Status.UNVERIFIABLE: "unsupported"}.get(error.status)
    return Finding(kind or "input", "/", str(error), status=error.status)
