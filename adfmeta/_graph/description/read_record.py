"""A file's records: what each run found of the file as it was stored."""

from collections.abc import Sequence
from datetime import UTC, datetime

from adfmeta._digest.findings import Finding
from adfmeta._digest.tree import FileBytes, Ranges, Tree
from adfmeta._graph.description.fingerprint import record_fingerprint
from adfmeta._graph.description.read_node import NodeReader, from_base64, integer
from adfmeta._graph.description.statements import Index

EDITED = "was edited or is incomplete, as its fingerprint shows. Restore it from a copy"

NEVER = datetime.min.replace(tzinfo=UTC)


def read_records(index: Index, file: str, tree: Tree, nodes: NodeReader) -> None:
    """Check each record of `file`, and give `tree` what the newest says."""
    is_none = list(index.values(file, "adfmeta:userBlock")) == ["none"]
    tree.user_block = b"" if is_none else nodes.hexadecimal(file, "adfmeta:userBlock")
    records = index.values(file, "adfmeta:record")
    runs = index.across(records, "prov:wasGeneratedBy")
    if not runs or list(runs) != list(index.values(file, "adfmeta:describedIn")):
        nodes.fault("lacks the record of a run that described this file. Restore it from a copy")
    if len(records) > 1:
        records = sorted(
            records, key=lambda each: started(index, index.values(each, "prov:wasGeneratedBy"))
        )
    fingerprint = "".join(index.values(file, "adfmeta:fingerprint"))
    has_values = False
    for record in records:
        _read_record(index, record, tree, nodes)
        has_values |= tree.has_values
        stated = list(index.values(record, "adfmeta:recordFingerprint"))
        if stated != [record_fingerprint(fingerprint, tree)]:
            nodes.fault(EDITED)
            tree.file_bytes = tree.ranges = None
    tree.has_values = has_values


def _read_record(index: Index, record: str, tree: Tree, nodes: NodeReader) -> None:
    size = integer(index.values(record, "dcat:byteSize"))
    sha256 = nodes.hexadecimal(record, "adfmeta:sha256")
    blake3 = nodes.hexadecimal(record, "adfmeta:blake3")
    is_whole = size is not None and sha256 and blake3
    tree.file_bytes = FileBytes(size or 0, sha256 or b"", blake3 or b"") if is_whole else None
    range_size = integer(index.values(record, "adfmeta:rangeSize"))
    digests = from_base64(nodes.one(record, "adfmeta:rangeDigests") or "")
    tree.ranges = Ranges(range_size, digests) if range_size and digests else None
    tree.replaces = nodes.one(record, "adfmeta:replaces")
    tree.missing_files = tuple(index.values(record, "adfmeta:missingFile"))
    tree.has_values = is_true(index.values(record, "adfmeta:hasValues"))
    terms = "adfmeta:findingKind", "adfmeta:objectPath", "adfmeta:message"
    damage = {
        tuple(nodes.one(each, term) or "" for term in terms)
        for each in index.values(record, "adfmeta:knownDamage")
    }
    tree.known_damage = tuple(Finding(*fields) for fields in sorted(damage))


def is_true(values: Sequence[str]) -> bool:
    """Whether a boolean is stated, and true."""
    return bool(values) and set(values) <= {"true", "1"}


def started(index: Index, runs: Sequence[str]) -> datetime:
    """When the last of `runs` started."""
    return max(map(instant, index.across(runs, "prov:startedAtTime")), default=NEVER)


def instant(text: str) -> datetime:
    """The time that an xsd:dateTime gives, or NEVER."""
    try:
        time = datetime.fromisoformat(text)
        return time.astimezone(UTC) if time.tzinfo else time.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return NEVER
