r"""Leaving differences out of a comparison on request, without hiding any other.

    /raw/*         these objects, with all that is in them
    @history       this attribute of any object
    /entry@stamp   this attribute of this object

`*` and `?` match within one name, `**` matches any number of groups, and `\` makes the next
character plain. Everything is still read; only findings are dropped.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import TYPE_CHECKING, NamedTuple, Self

from adfmeta._digest.coverage import some_of
from adfmeta._digest.findings import Finding, FindingKind, place_of
from adfmeta._digest.outcome import Outcome, Trees
from adfmeta._digest.rules import path_order
from adfmeta._digest.tree import Kind, ancestors
from adfmeta._errors import AdfmetaError, Status

if TYPE_CHECKING:
    from adfmeta._digest.bookkeeping import Bookkeeping

_BOOKKEEPING = "bookkeeping attributes"
_FORMS = "Write /path/* for objects, @name for an attribute anywhere, or /path@name for one."
_PATTERN = re.compile(r"((?:\\.|[^\\@])*)(?:@((?:\\.|[^\\])+))?", re.DOTALL)
# Findings on the record itself, which no pattern for the data can excuse.
_OF_THE_RECORD = FindingKind.DESCRIPTION, FindingKind.STORED_SUM


class _Pattern(NamedTuple):
    """`names` and `attribute` are in the syntax of fnmatch."""

    text: str
    names: tuple[str, ...]
    attribute: str | None

    @classmethod
    def of(cls, text: str) -> Self:
        match = _PATTERN.fullmatch(text)
        if not match or not text.startswith(("/", "@")):
            raise AdfmetaError(f"{text!r} is no pattern to ignore", _FORMS)
        path, attribute = match.groups()
        names = tuple(_glob(name) for name in (path or "**").split("/") if name)
        if attribute is None and not set(names) - {"**"}:
            raise AdfmetaError(f"{text!r} would ignore the whole file", _FORMS)
        return cls(text, names, attribute and _glob(attribute))

    def covers(self, path: str, attribute: str | None) -> bool:
        if self.attribute is None:
            return _matches((*self.names, "**"), path)
        is_named = attribute is not None and fnmatchcase(attribute, self.attribute)
        return is_named and _matches(self.names, path)


def _glob(text: str) -> str:
    def plain(match: re.Match[str]) -> str:
        character = match[0][-1]
        return f"[{character}]" if character in "*?[" else character

    return re.sub(r"\\.|\[", plain, text, flags=re.DOTALL)


def _matches(globs: Sequence[str], path: str) -> bool:
    names = [name for name in path.split("/") if name]
    ends = {0}  # how many names the globs so far can have matched
    for glob in globs:
        if glob == "**":
            ends = set(range(min(ends), len(names) + 1))
        else:
            ends = {end + 1 for end in ends if end < len(names) and fnmatchcase(names[end], glob)}
        if not ends:
            return False
    return len(names) in ends


@dataclass(frozen=True)
class Ignore:
    """What `--ignore` and `--ignore-bookkeeping` ask for. It is false if that is nothing."""

    patterns: tuple[_Pattern, ...] = ()
    bookkeeping: bool = False

    @classmethod
    def of(cls, patterns: str | Iterable[str] | None, bookkeeping: bool = False) -> Self:
        """From a verb's arguments. Raises AdfmetaError for a text that is no pattern."""
        texts = [patterns] if isinstance(patterns, str) else patterns or ()
        return cls(tuple(map(_Pattern.of, dict.fromkeys(texts))), bookkeeping)

    def __bool__(self) -> bool:
        return bool(self.patterns) or self.bookkeeping

    def apply(self, outcome: Outcome) -> Outcome:
        """`outcome` without the ignored findings, and with notes on them. It needs its trees."""
        trees = None if outcome.is_foreign else outcome.trees
        kept = outcome.findings
        notes: list[str] = []
        if kept and trees:
            from adfmeta._digest.bookkeeping import Bookkeeping

            books = Bookkeeping(trees)
            if self:
                kept, notes = self._sift(kept, trees, books)
            if kept and not self.bookkeeping and _is_only_bookkeeping(kept, trees, books):
                notes.append(
                    f"only libraries' {_BOOKKEEPING} differ, as after nccopy or ptrepack. "
                    "--ignore-bookkeeping leaves them out"
                )
        elif kept and self and outcome.is_foreign:
            notes.append("nothing was ignored, as these sums do not tell one change from another")
        asked = [pattern.text for pattern in self.patterns] + [_BOOKKEEPING] * self.bookkeeping
        return replace(
            outcome,
            findings=kept,
            notes=[*outcome.notes, *notes],
            ignored=[*outcome.ignored, *asked],
        )

    def _sift(
        self, findings: list[Finding], trees: Trees, books: "Bookkeeping"
    ) -> tuple[list[Finding], list[str]]:
        links = _HardLinks(trees)
        kept, dropped, notes = [], [], {}
        for finding in books.migration.restated(findings) if self.bookkeeping else findings:
            if self.bookkeeping and finding in books:
                dropped.append(finding)
            elif finding.kind in _OF_THE_RECORD or not self._covers(finding.path, finding):
                kept.append(finding)
            elif other := self._path_not_covered(finding, links):
                kept.append(finding)
                notes[finding.path] = f"{finding.path} was not ignored, as it is also {other}"
            else:
                dropped.append(finding)
        for path in {f.path for f in dropped if f.attribute} - {f.path for f in kept}:
            if not all(map(self._covers, [path, *links.other_paths(path)])):
                kept += _unproven_value(path, trees)
        kept.sort(key=lambda finding: path_order(finding.path))
        places = ("the format" if place == "/" else place for place in map(place_of, dropped))
        said = [f"ignored differences in {some_of(places)}"] if dropped else []
        if retyped := books.migration.retyped:
            said.append(f"equal by value, in another type: {some_of(map(place_of, retyped))}")
        return kept, [*said, *notes.values()]

    def _covers(self, path: str, finding: Finding | None = None) -> bool:
        attribute = finding.attribute if finding else None
        if path == "/" and attribute is None:  # such a finding is about the file as a whole
            return False
        return any(pattern.covers(path, attribute) for pattern in self.patterns)

    def _path_not_covered(self, finding: Finding, links: "_HardLinks") -> str | None:
        """A change is reported at an object's canonical path only, but shows at all its paths."""
        others = links.other_paths(finding.path)
        return next((path for path in others if not self._covers(path, finding)), None)


class _HardLinks:
    def __init__(self, trees: Trees) -> None:
        self._links: dict[str, dict[str, None]] = {}  # by the canonical path that they lead to
        for tree in trees:
            for node in tree.nodes.values():
                if node.kind is Kind.HARD_LINK and node.target:
                    self._links.setdefault(node.target, {})[node.path] = None

    def other_paths(self, path: str) -> Iterator[str]:
        """Each link is followed once, which ends cycles and still reaches every group above."""
        waiting, followed = [path] if self._links else [], set()
        while waiting:
            path = waiting.pop()
            for target in path, *ancestors(path):
                if target not in followed:
                    followed.add(target)
                    rest = path.removeprefix(target.rstrip("/")).rstrip("/")
                    found = [link + rest for link in self._links.get(target, ())]
                    yield from found
                    waiting += found


def _is_only_bookkeeping(findings: list[Finding], trees: Trees, books: "Bookkeeping") -> bool:
    findings = books.migration.restated(findings)
    return all(f in books and not any(_unproven_value(f.path, trees)) for f in findings)


def _unproven_value(path: str, trees: Trees) -> Iterator[Finding]:
    """A record of version 1 has a single digest for a scalar's value and its attributes."""
    old, new = trees.recorded.nodes.get(path), trees.actual.nodes.get(path)
    if not (old and new) or old.kind is not Kind.DATASET or old.blocks:
        return
    if (old.shape is not None or old.target) and not (old.content and new.content):
        message = (
            f"its {'mapping' if old.target else 'value'} is recorded only together with its "
            "attributes, so it cannot be checked without them. Compare the two files with `diff`."
        )
        yield Finding(FindingKind.INCOMPARABLE, path, message, status=Status.UNVERIFIABLE)
