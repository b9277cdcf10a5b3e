"""Cryptdatum 1.0.0-rc.1, a draft. docs/formats.md gives each choice made in reading it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import BinaryIO

from adfmeta._digest.algorithms import NewHasher
from adfmeta._digest.findings import FileProblem, Finding
from adfmeta._digest.outcome import FileReport, counted
from adfmeta._errors import Status
from adfmeta._limits import MAX_LISTED_FINDINGS
from adfmeta.engines._base import Plan, Source, read_at, source_name
from adfmeta.engines._byte_reader import PIECE, RunReader, reading
from adfmeta.engines._cryptdatum.layout import MAGIC, CryptdatumLayout, Flag
from adfmeta.engines._parts import Part, PartsEngine, Wanted, damage, unchecked

_NAMED_CHUNKS = 1024  # stored data: the later chunks are one part of a description
_GROUP = 1 << 16
_LEVELS = 4

_NOTES = {
    Flag.DRAFT: "The file is flagged as a draft.",
    Flag.SIGNED: "The file is signed; the signature was not checked.",
}


class CryptdatumEngine(PartsEngine):
    """Checks the sums of the metadata and the payload or chunks, then the meta-checksum."""

    name = "Cryptdatum"
    canonicalization = "urn:adfmeta:vocab:c14n-cryptdatum-1"

    def recognizes(self, file: BinaryIO) -> bool:
        return file.read(len(MAGIC)) == MAGIC

    def parts(self, file: BinaryIO) -> Iterable[Part]:
        layout = CryptdatumLayout(file)
        parts = [*layout.blocks.values(), *islice(layout.payload(), _NAMED_CHUNKS + 1)]
        if layout.fault and layout.fault.status is Status.DAMAGED:
            raise FileProblem(layout.fault)
        if layout.fault:
            parts.append(Part("/rest", layout.offset, layout.size - layout.offset))
        elif parts[-1].path == f"/chunks/{_NAMED_CHUNKS}":
            parts[-1] = Part("/chunks/rest", parts[-1].offset, layout.size - parts[-1].offset)
        return parts

    def check(self, source: Source, plan: Plan) -> FileReport:
        wanted = Wanted(plan.only)
        if wanted.paths & {"/header", "/checksum"}:
            wanted = Wanted(())  # their only sum, the meta-checksum, rests on all the others
        with reading(source, plan) as reader:
            layout = CryptdatumLayout(reader.file)
            report = FileReport(source_name(source), algorithm=layout.algorithm)
            parts = _wanted_parts(reader, layout, wanted, report)
            if layout.algorithm:
                _check_sums(reader, layout, parts, report, is_whole=wanted.is_whole)
            elif sum(1 for _ in parts) or not layout.fault:
                report.findings.append(unchecked("no-sums", "/", "it was written without sums"))
        if not layout.fault:
            wanted.refuse_unmet("/payload, /metadata or /chunks/0")
        elif wanted.unmet or wanted.paths & {"/", "/chunks"}:
            report.findings.append(layout.fault)
        for flag in layout.flags & (Flag.INVALID | Flag.COMPROMISED):
            cause = f"the file is flagged as {str(flag.name).lower()}"
            report.findings.append(damage("flag", "/header", cause, 18, 26))
        report.notes += [note for flag, note in _NOTES.items() if flag in layout.flags]
        return report


def _wanted_parts(
    reader: RunReader, layout: CryptdatumLayout, wanted: Wanted, report: FileReport
) -> Iterator[Part]:
    """Those that end in a sum of their own, if the file has sums."""
    if "/signature" in layout.blocks and "/signature" in wanted and not wanted.is_whole:
        cause, advice = "adfmeta checks no signature", "Use the signer's software."
        report.findings.append(unchecked("unsupported", "/signature", cause, advice))
    metadata = [part for path, part in layout.blocks.items() if path == "/metadata"]
    to_the_end = wanted.paths & {"/", "/chunks"}
    for number, part in enumerate(chain(metadata, layout.payload())):
        if part.path in wanted:
            yield part
        if not (to_the_end or wanted.unmet):
            return
        if number % 1024 == 0:
            reader.advance(0)


class _Sums:
    """What enters the meta-checksum. Each level of the chunk tree holds one running hash."""

    def __init__(self, new: NewHasher) -> None:
        self._new = new
        self._plain = b""
        self._levels = [new() for _ in range(_LEVELS)]
        self._counts = [0] * _LEVELS

    def add(self, path: str, value: bytes) -> None:
        if path.startswith("/chunks/"):
            self._add(0, value)
        else:
            self._plain += value

    def meta_checksums(self, header: bytes) -> list[bytes]:
        """By the draft's diagram, then by its list, which can be read as hashing once more."""
        tops = [b""]
        if self._counts[0]:
            for level in range(_LEVELS - 1):
                self._add(level + 1, self._levels[level].digest())
            top = self._levels[-1].digest()
            tops = [top, self._new(top).digest()]
        return [self._new(header[:66] + header[78:] + self._plain + top).digest() for top in tops]

    def _add(self, level: int, value: bytes) -> None:
        if self._counts[level] == _GROUP:
            self._add(level + 1, self._levels[level].digest())
            self._levels[level], self._counts[level] = self._new(), 0
        self._levels[level].update(value)
        self._counts[level] += 1


def _check_sums(
    reader: RunReader,
    layout: CryptdatumLayout,
    parts: Iterable[Part],
    report: FileReport,
    *,
    is_whole: bool,
) -> None:
    by_file, by_data = _Sums(layout.new), _Sums(layout.new)
    failed: list[Finding] = []
    total = failures = 0
    for part, (stored, actual, in_place) in reader.map(partial(_sums_of, reader, layout), parts):
        total += 1
        by_file.add(part.path, stored)
        by_data.add(part.path, actual)
        if stored != actual or not in_place:
            failures += 1
            if failures <= MAX_LISTED_FINDINGS:
                failed.append(_mismatch(part, stored, actual))
    report.checked = f"the {layout.algorithm} of {counted(total, 'part')}"
    if is_whole and not layout.fault:
        report.checked += ", and the meta-checksum"
        stored = read_at(reader.file, layout.blocks["/checksum"].offset + 2, layout.sum_size)
        expected = by_file.meta_checksums(layout.header)
        if stored in by_data.meta_checksums(layout.header):
            failed = [_only_the_sum(finding, layout.sum_size) for finding in failed]
        elif stored not in expected:
            cause = "the meta-checksum does not match: it, the header or a part's sum has changed"
            finding = damage("meta-checksum", "/header", cause, 0, 130 + layout.sum_size)
            failed.append(replace(finding, expected=stored.hex(), actual=expected[0].hex()))
    report.findings += failed
    if (more := failures - MAX_LISTED_FINDINGS) > 0:
        cause = f"{counted(more, 'later chunk')} failed as well"
        report.findings.append(damage("block", "/chunks", cause, layout.offset, layout.size))


def _sums_of(reader: RunReader, layout: CryptdatumLayout, part: Part) -> tuple[bytes, bytes, bool]:
    """The sum at the part's end, that of the bytes before it, and if a chunk's number is right."""
    covered = part.size - layout.sum_size
    if part.size <= PIECE:
        data = reader.read(part.offset, part.size)
        stored, actual = data[covered:], layout.new(data[:covered]).digest()
    else:
        data = reader.read(part.offset, 8)
        actual = reader.digest(layout.new(data), part.offset + 8, covered - 8)
        stored = reader.read(part.offset + covered, layout.sum_size)
    number = part.path.partition("/chunks/")[2]
    return stored, actual, not number or int(number) == int.from_bytes(data[:8], "little")


def _mismatch(part: Part, stored: bytes, actual: bytes) -> Finding:
    cause = "another chunk stands in its place" if stored == actual else "it does not match its sum"
    finding = damage("block", part.path, cause, part.offset, part.offset + part.size)
    return replace(finding, expected=stored.hex(), actual=actual.hex())


def _only_the_sum(finding: Finding, size: int) -> Finding:
    ((_, stop),) = finding.byte_ranges or ()
    cause = "its stored sum is damaged; the data matches the meta-checksum"
    exact = damage("stored-sum", finding.path, cause, stop - size, stop)
    return replace(exact, expected=finding.expected, actual=finding.actual)
