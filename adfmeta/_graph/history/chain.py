"""Whether the statements of a history form an unbroken chain of entries. No I/O."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._graph.history.format import DIGEST_PREDICATE, STATEMENT, EntryId, Head, entry_digest
from adfmeta._graph.history.logged import LoggedRun, logged_run
from adfmeta._graph.vocabulary import ADFMETA

_PREVIOUS_ENTRY, _PREVIOUS_DIGEST, _UNFINISHED = (
    f"<{ADFMETA}{name}>".encode() for name in ("previousEntry", "previousDigest", "unfinishedEntry")
)


@dataclass(slots=True)
class _Seen:
    """An entry so far. Once `lines` give the recorded digest, `actual` is set and they go."""

    entry: EntryId
    lines: list[bytes] = field(default_factory=list)
    recorded: str | None = None
    actual: str | None = None
    previous_entry: bytes | None = None
    previous_digest: str | None = None
    follows_unfinished: bool = False
    has_more: bool = False
    run: LoggedRun | None = None

    @property
    def is_sound(self) -> bool:
        return self.actual == self.recorded and not self.has_more


class Chain:
    """Checks numbered lines in any order. In the order written, it holds one entry at a time.

    The lines start with the entry `first`. With `keep`, `runs` gives what the entries say.
    """

    def __init__(
        self, lines: Iterable[tuple[int, bytes]], *, first: int = 1, keep: bool = False
    ) -> None:
        self._first, self._keep = first, keep
        self._seen: dict[bytes, _Seen] = {}
        self._strays = 0
        self._first_stray = (0, b"")
        # An RDF tool may write the same graph in any order, and then the order means nothing.
        self._is_in_blocks = True
        current = None
        for number, line in lines:
            if found := STATEMENT.fullmatch(line):
                iri, fragment, predicate, value = found.groups()
                self._is_in_blocks &= iri == current or (current is None and iri not in self._seen)
                self._add(iri, line, None if fragment else predicate, value)
                current = None if predicate == DIGEST_PREDICATE else iri
            elif line and not line.startswith(b"#"):
                self._first_stray = self._first_stray if self._strays else (number, line)
                self._strays += 1
        for seen in self._seen.values():
            if not seen.actual:
                self._close(seen, entry_digest(seen.lines))
        histories = Counter(seen.entry.history for seen in self._seen.values())
        self._history = histories.most_common(1)[0][0] if histories else None
        self._as_written = [s for s in self._seen.values() if s.entry.history == self._history]
        self._own = sorted(self._as_written, key=lambda seen: seen.entry.number)
        self.heads = [Head(seen.entry, seen.recorded) for seen in self._own if seen.recorded]
        self.after_unfinished = [seen.entry.number for seen in self._own if seen.follows_unfinished]
        self.findings = [*self._edits(), *self._breaks(), *self._disorder(), *self._stray_lines()]

    def runs(self) -> Iterator[LoggedRun | None]:
        """The entries in their order, with None wherever some are missing or at fault."""
        faulty = {finding.path for finding in self.findings}
        last = self._first - 1
        for seen in self._own:
            if seen.entry.number != last + 1:
                yield None
            last = seen.entry.number
            yield None if f"entry {last}" in faulty else seen.run

    def _close(self, seen: _Seen, digest: str) -> None:
        if self._keep:
            seen.run = logged_run(seen.entry.iri, seen.entry.number, seen.lines)
        seen.actual, seen.lines = digest, []

    def _add(self, iri: bytes, line: bytes, predicate: bytes | None, value: bytes) -> None:
        seen = self._seen.get(iri) or self._seen.setdefault(iri, _Seen(EntryId.named(iri)))
        if seen.actual:
            seen.has_more = True
        elif predicate == DIGEST_PREDICATE and seen.recorded is None:
            seen.recorded = _text(value)
            if entry_digest(seen.lines) == seen.recorded:
                self._close(seen, seen.recorded)
        else:
            seen.lines.append(line)
            if predicate == _PREVIOUS_ENTRY:
                seen.previous_entry = value[1:-1]
            elif predicate == _PREVIOUS_DIGEST:
                seen.previous_digest = _text(value)
            seen.follows_unfinished |= predicate == _UNFINISHED

    def _edits(self) -> Iterator[Finding]:
        for seen in self._seen.values():
            if seen.entry.history != self._history:
                yield _finding("entry-inserted", seen, "belongs to another history")
            elif seen.has_more:
                yield _finding("entry-edited", seen, "has statements added or repeated")
            elif seen.recorded is None:
                yield _finding("entry-edited", seen, "has lost its digest")
            elif not seen.is_sound:
                what = "was edited, and no longer gives its digest"
                yield _finding("entry-edited", seen, what, seen.recorded, seen.actual)

    def _breaks(self) -> Iterator[Finding]:
        last = self._first - 1
        for seen in self._own:
            number = seen.entry.number
            previous = self._seen.get(seen.previous_entry or b"")
            if number == last:
                yield _finding("entry-inserted", seen, "stands twice, with different content")
            elif number > last + 1:
                gap = "it is" if number == last + 2 else f"entries {last + 1} to {number - 1} are"
                yield Finding(FindingKind.ENTRY_REMOVED, f"entry {last + 1}", f"{gap} missing")
            elif number > self._first and seen.is_sound:
                if previous is None or previous.entry.number != last:
                    yield _finding("entry-inserted", seen, f"does not follow from entry {last}")
                elif previous.is_sound and previous.recorded != seen.previous_digest:
                    what = f"was rewritten: entry {number} holds another digest for it"
                    digests = seen.previous_digest, previous.actual
                    yield _finding("entry-edited", previous, what, *digests)
            last = number

    def _disorder(self) -> Iterator[Finding]:
        if self._is_in_blocks:
            for first, second in pairwise(self._as_written):
                if first.entry.number > second.entry.number:
                    what = f"stands after entry {first.entry.number}"
                    yield _finding("entry-reordered", second, what)

    def _stray_lines(self) -> Iterator[Finding]:
        if self._strays:
            number, line = self._first_stray
            more = f", as are {self._strays - 1} more" if self._strays > 1 else ""
            yield Finding(
                FindingKind.STRAY,
                f"line {number}" if number else "/",
                f"{line[:200].decode(errors='replace')!r} is part of no entry{more}",
            )


def _text(value: bytes) -> str:
    return value.removeprefix(b'"').removesuffix(b'"').decode(errors="replace")


def _finding(
    kind: str, seen: _Seen, what: str, expected: str | None = None, actual: str | None = None
) -> Finding:
    return Finding(
        kind, f"entry {seen.entry.number}", f"it {what}", expected=expected, actual=actual
    )
