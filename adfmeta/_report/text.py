"""Reports for a terminal: one line for an intact file, and a short tree for damage."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from adfmeta._digest.findings import Finding, amount_text
from adfmeta._digest.outcome import FileReport, counted
from adfmeta._errors import Status
from adfmeta._report.audit import Audit, age_text

Paint = Callable[[str, Status], str]

_SHOWN_OBJECTS = 50
_SHOWN_FINDINGS = 10  # of one object
_SHOWN_RANGES = 3
_SHOWN_NAMES = 3


def printable(text: str) -> str:
    r"""Users' text with all that could steer a terminal, or is not UTF-8, as escapes.

    >>> print(printable("bell\a ä \udcff"))
    bell\x07 ä \xff
    """
    return text if text.isprintable() else "".join(map(_escaped, text))


def _escaped(character: str) -> str:
    if character.isprintable():
        return character
    if "\udc80" <= character <= "\udcff":
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character.encode("unicode_escape").decode()


def plain(text: str, status: Status) -> str:
    """The Paint that adds no colour."""
    return text


def file_lines(
    file: FileReport, paint: Paint = plain, success: str = "intact", failure: str = "damaged"
) -> Iterator[str]:
    """One file's result. `success` and `failure` are the verb's words for intact and damaged."""
    status = file.status
    success = "repaired" if file.repair else success
    verdict = paint({Status.INTACT: success, Status.DAMAGED: failure}.get(status, status), status)
    basis = printable(basis_of(file))
    yield f"{printable(file.path)}: {verdict}" + (f" ({basis})" if basis else "")
    by_object: dict[str, list[Finding]] = {}
    for finding in file.findings:
        by_object.setdefault(finding.path, []).append(finding)
    # Damage is never pushed out of sight by what merely could not be checked.
    objects = sorted(by_object, key=lambda path: not _has_damage(by_object[path]))
    branches: list[tuple[str, list[str]]] = []
    for path in objects[:_SHOWN_OBJECTS]:
        leaves = _shortened([_sentence(f) for f in by_object[path]], _SHOWN_FINDINGS, "finding")
        if path == "/" and not any(finding.attribute for finding in by_object[path]):
            branches += [(leaf, []) for leaf in leaves]
        else:
            total = total_of(by_object[path])
            branches.append((printable(path) + (f": {total}" if total else ""), leaves))
    if len(objects) > _SHOWN_OBJECTS:
        branches.append((_more(len(objects) - _SHOWN_OBJECTS, "object"), []))
    for number, (label, leaves) in enumerate(branches, 1):
        fork, stem = ("└─", "  ") if number == len(branches) else ("├─", "│ ")
        if len(leaves) == 1:
            yield f"{fork} {label}: {leaves[0]}"
            continue
        yield f"{fork} {label}"
        for count, leaf in enumerate(leaves, 1):
            yield f"{stem} {'└─' if count == len(leaves) else '├─'} {leaf}"


def total_of(findings: list[Finding]) -> str:
    """What the findings on a dataset's blocks add up to, if there are several."""
    blocks = [finding for finding in findings if finding.region]
    if len(blocks) < 2 or not all(finding.count for finding in blocks):
        return ""
    count = sum(finding.count or 0 for finding in blocks)
    max_abs = max((f.max_abs for f in blocks if f.max_abs), default=None)
    max_rel = max((f.max_rel for f in blocks if f.max_rel), default=None)
    return f"{count:,} elements differ{amount_text(max_abs, max_rel, count)}"


def basis_of(file: FileReport) -> str:
    """What the verdict rests on, and what it leaves out."""
    parts = [file.checked]
    if file.bytes and "all bytes" not in file.checked:  # where the verdict says it already
        parts.append("same bytes" if file.bytes == "same" else "other bytes")
    if file.signer:
        parts.append(f"signed by {file.signer}")
    if file.not_covered:
        parts.append(f"not covered: {_some([str(part['path']) for part in file.not_covered])}")
    if file.ignored:
        parts.append(f"ignored: {_some(file.ignored)}")
    return "; ".join(filter(None, parts))


def _some(names: list[str]) -> str:
    rest = len(names) - _SHOWN_NAMES
    return ", ".join(names[:_SHOWN_NAMES]) + (f" and {rest:,} more" if rest > 0 else "")


def summary_line(
    statuses: Iterable[Status],
    skipped: int,
    success: str = "intact",
    audit: Audit | None = None,
    failure: str = "damaged",
) -> str:
    """The counts of a run's files, in one line."""
    audit = audit or Audit()
    counts = Counter(statuses)
    names = {status: str(status) for status in Status} | {Status.INTACT: success}
    names[Status.DAMAGED] = failure if counts[Status.DAMAGED] == 1 else failure.removesuffix("s")
    parts = [f"{counts[status]:,} {name}" for status, name in names.items() if counts[status]]
    if skipped:
        parts.append(f"{skipped:,} skipped")
    if audit.not_due:
        parts.append(f"{audit.not_due:,} not due")
    if audit.deferred:
        age = audit.oldest_deferred
        oldest = "" if age is None else f" (the oldest was {age_text(age)})"
        parts.append(f"{audit.deferred:,} left for later{oldest}")
    total = counts.total() + skipped + audit.not_due + audit.deferred
    nothing = "none checked" if success == "intact" else f"none {success}"
    return f"{counted(total, 'file')}: {', '.join(parts) or nothing}"


def _has_damage(findings: list[Finding]) -> bool:
    return any(finding.status is Status.DAMAGED for finding in findings)


def _sentence(finding: Finding) -> str:
    text = printable(finding.message)
    if ranges := finding.byte_ranges:
        listed = ", ".join(f"{start}-{stop - 1}" for start, stop in ranges[:_SHOWN_RANGES])
        text += f" (in file bytes {listed}{', ...' if len(ranges) > _SHOWN_RANGES else ''})"
    return text


def _shortened(lines: list[str], most: int, noun: str) -> list[str]:
    return lines if len(lines) <= most else [*lines[:most], _more(len(lines) - most, noun)]


def _more(number: int, noun: str) -> str:
    return f"and {counted(number, 'more ' + noun)}; --json lists all"
