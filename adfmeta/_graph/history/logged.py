"""An entry's statements, read back as the few facts that later runs decide by."""

from collections.abc import Iterable
from typing import NamedTuple

from adfmeta._graph.vocabulary import ADFMETA, PROV

_NAMES = """accepted action algorithm attempt bytesCompared chosenBlockShape digestAfter
    digestBefore expected file fileState finding findingKind ignored isEdit isExact isForced isGone
    outcome result selection unfinishedEntry version"""
_PREDICATES = {f"<{ADFMETA}{name}>".encode(): name for name in _NAMES.split()}
_PREDICATES |= {f"<{PROV}{name}AtTime>".encode(): name for name in ("started", "ended")}
_REPEATED = frozenset(["attempt", "fileState", "finding", "result"])


class LoggedFile(NamedTuple):
    """What an entry says of one file. Digests are hexadecimal; `version` is an IRI.

    `findings` gives, for each kind of finding, what it expected.
    """

    key: str
    outcome: str | None
    before: str | None
    after: str | None
    algorithm: str | None
    version: str | None
    findings: dict[str, str | None]
    is_gone: bool
    has_ignored: bool
    has_accepted: bool
    has_same_bytes: bool


class LoggedRun(NamedTuple):
    """One entry. `file_states` are the texts of its summary, if it has one of format 3."""

    number: int
    action: str
    started: str
    ended: str
    is_partial: bool
    is_exact: bool
    is_forced: bool
    is_edit: bool
    follows_unfinished: bool
    block_shape: str | None
    results: list[LoggedFile]
    attempts: list[LoggedFile]
    file_states: list[str]


def logged_run(iri: str, number: int, lines: Iterable[bytes]) -> LoggedRun:
    """`lines` are the well-formed statements of the entry `iri`, in any order."""
    nodes: dict[str, dict[str, str]] = {}
    lists: dict[tuple[str, str], list[str]] = {}
    for line in lines:
        term, predicate, rest = line.split(b" ", 2)
        if name := _PREDICATES.get(predicate):
            end = rest.rfind(b'"') if rest.startswith(b'"') else -3
            subject, value = (
                term[1:-1].decode(errors="replace"),
                rest[1:end].decode(errors="replace"),
            )
            if name in _REPEATED:
                lists.setdefault((subject, name), []).append(value)
            else:
                nodes.setdefault(subject, {})[name] = value

    def files(name: str) -> list[LoggedFile]:
        return [
            _logged_file(
                node, [nodes.get(each, {}) for each in lists.get((subject, "finding"), ())]
            )
            for subject in lists.get((iri, name), ())
            if "file" in (node := nodes.get(subject, {}))
        ]

    entry = nodes.get(iri, {})
    return LoggedRun(
        number,
        "seal" if "isEdit" in entry else entry.get("action", ""),
        entry.get("started", ""),
        entry.get("ended", ""),
        is_partial="selection" in entry,
        is_exact="isExact" in entry,
        is_forced="isForced" in entry,
        is_edit="isEdit" in entry,
        follows_unfinished="unfinishedEntry" in entry,
        block_shape=entry.get("chosenBlockShape"),
        results=files("result"),
        attempts=files("attempt"),
        # Of the values that are read here, only these hold a character that needs an escape.
        file_states=[text.replace('\\"', '"') for text in lists.get((iri, "fileState"), ())],
    )


def _logged_file(node: dict[str, str], findings: list[dict[str, str]]) -> LoggedFile:
    return LoggedFile(
        node["file"].partition(":file:")[2],
        node.get("outcome"),
        node.get("digestBefore"),
        node.get("digestAfter"),
        node.get("algorithm", "").rpartition("/")[2] or None,
        node.get("version"),
        {finding.get("findingKind", ""): finding.get("expected") for finding in findings},
        is_gone="isGone" in node,
        has_ignored="ignored" in node,
        has_accepted="accepted" in node,
        has_same_bytes=node.get("bytesCompared") == "same",
    )
