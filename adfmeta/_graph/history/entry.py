"""What one entry of a history says of a run and its files."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, datetime
from functools import cache

from adfmeta._digest.algorithms import DIGEST_SIZES, LC_HASH
from adfmeta._digest.findings import Finding, FindingKind, value_text
from adfmeta._digest.grid import region_text
from adfmeta._digest.outcome import FileReport
from adfmeta._errors import Status, worst
from adfmeta._graph.history.format import (
    HISTORY,
    HISTORY_FORMAT,
    EntryId,
    Head,
    entry_digest,
)
from adfmeta._graph.history.paths import key_of
from adfmeta._graph.history.summary import LoggedVersion, Summary
from adfmeta._graph.io.turtle import binary_literal, literal, time_literal
from adfmeta._graph.run import Run, agent_iri, run_id
from adfmeta._graph.vocabulary import XSD, expand
from adfmeta._limits import MAX_LOGGED_FINDINGS
from adfmeta.engines._base import BlockShape

CHECKS = ("verify", "repair")  # the actions that make no version
_is_iri = re.compile(r"[A-Za-z][\w+.-]*:[\w.~!$&'()*+,;=:@/?#%\[\]-]*", re.ASCII).fullmatch
_is_hex = re.compile(r"(?:[0-9a-f]{2})+").fullmatch


class EntryWriter:
    """Collects the statements of the entry after `previous`. Its ids are random, or given."""

    def __init__(self, previous: Head | None, entry: EntryId | None = None) -> None:
        history, number, _ = previous.entry if previous else (os.urandom(8).hex(), 0, "")
        self._entry = entry or EntryId(history, number + 1, os.urandom(8).hex())
        self._iri = self._entry.iri
        self._lines: dict[bytes, None] = {}
        self._link(self._iri, "rdf:type", "prov:Activity")
        self._link(self._iri, "rdf:type", "adfmeta:HistoryEntry")
        self._say(self._iri, "adfmeta:historyFormat", _integer(HISTORY_FORMAT))
        if previous:
            self._link(self._iri, "adfmeta:previousEntry", previous.entry.iri)
            self._text(self._iri, previousDigest=previous.digest)

    def add_run(self, run: Run, continues: EntryId | None, ended: datetime | None = None) -> None:
        """Who ran it, when and why. `continues` is the run's first entry, in a later one."""
        self._text(
            self._iri, reason=run.reason, chosenBlockShape=_block_shape_text(run.block_shape)
        )
        self._flags(self._iri, isForced=run.force, isEdit=run.is_edit, isExact=run.is_exact)
        if continues:
            self._link(self._iri, "adfmeta:continues", continues.iri)
        self._say(self._iri, "prov:startedAtTime", time_literal(run.started))
        self._say(self._iri, "prov:endedAtTime", time_literal(ended or datetime.now(UTC)))
        software = self._agent("software", "prov:SoftwareAgent", "adfmeta")
        self._text(software, softwareVersion=run.version)
        if run.agent is not None:
            # An entry speaks only of its own nodes, so one of them holds the shared agent's name.
            named = self._agent("agent", "prov:Agent", run.agent)
            self._link(named, "prov:specializationOf", agent_iri(run.agent))
            self._link(self._iri, "prov:wasAssociatedWith", agent_iri(run.agent))

    def add_texts(self, **values: str | None) -> None:
        """Further statements of the entry, by the names of their properties."""
        self._text(self._iri, **values)

    def add_summary(self, summary: Summary) -> None:
        """What the entries so far leave known of each file."""
        states = [file.as_text(key) for key, file in summary.files.items()]
        versions = [file.version for file in summary.files.values() if file.version]
        self._say(self._iri, "adfmeta:summarySize", _integer(len(states) + len(versions)))
        self._texts(self._iri, "fileState", states)
        for version in versions:
            self._link(self._iri, "adfmeta:latestVersion", version)

    def add_attempts(self, action: str, files: Sequence[FileReport], names: Sequence[str]) -> None:
        """An action and a predicate of their own keep attempts out of queries for results."""
        self._text(self._iri, action="attempt", attemptedAction=action)
        for number, (file, name) in enumerate(zip(files, names, strict=True), 1):
            node = self._about_file("adfmeta:attempt", number, name)
            self._text(node, digestBefore=_hex(file.recorded_digest), digestAfter=_hex(file.digest))
            self._details(node, file)

    def add_results(
        self,
        run: Run,
        files: Sequence[FileReport],
        names: Sequence[str],
        latest: dict[str, LoggedVersion],
        shape_in: Callable[[str], str | None] = lambda entry: None,
    ) -> None:
        """What the run found for each file, which the history knows by that one of `names`.

        `latest` has each file's last version by its key, and gets the new ones. `shape_in` gives
        the block shape that an earlier entry chose.
        """
        action = run.action
        outcome = worst(file.status for file in files)
        self._text(self._iri, action=action, outcome=outcome)
        if action == "validate":
            self._add_validation(run, names)
            return
        with_findings = sum(bool(file.findings or file._outcome.accepted) for file in files)
        share = max(MAX_LOGGED_FINDINGS // max(with_findings, 1), 1)
        for number, (file, name) in enumerate(zip(files, names, strict=True), 1):
            result = self._about_file("adfmeta:result", number, name)
            self._text(result, outcome=file.status, checked=file.checked or None)
            self._texts(self._iri, "selection", file._outcome.only if action == "verify" else ())
            self._texts(result, "note", file.notes)
            before, after = _hex(file.recorded_digest), _hex(file.digest)
            if after and _has_version(action, file):
                if before is None and _differs_unasked(
                    run, latest.get(key_of(name)), after, shape_in
                ):
                    before = after  # sealing changes no data, so this shows as a gap
                before = self._add_version(result, key_of(name), before, after, latest)
            self._text(result, digestBefore=before, digestAfter=after)
            if described := _described_version(action, file):
                self._join(run, result, described, latest.get(key_of(name)))
            if value := (before or after) if action in CHECKS else after:
                self._say(result, "adfmeta:rootValue", binary_literal(bytes.fromhex(value)))
            self._flags(result, isGone=_is_gone(file))
            self._details(result, file)
            self._findings(result, file.findings, share, "finding", "omittedFindings")
            self._findings(result, file._outcome.accepted, share, "accepted", "omittedAccepted")

    def add_unfinished(self, remains: bytes) -> None:
        """Keep what an interrupted run left."""
        self._say(self._iri, "adfmeta:unfinishedEntry", binary_literal(remains))

    def finish(self) -> tuple[bytes, Head]:
        """The entry's text, and the history's new head."""
        lines = [*self._lines, self._entry.number_line]
        digest = entry_digest(lines)
        return b"\n".join([*lines, self._entry.digest_line(digest), b""]), Head(self._entry, digest)

    def _add_validation(self, run: Run, names: Sequence[str]) -> None:
        """It has no results, as it says nothing of whether a file is what it was."""
        for number, name in enumerate(names, 1):
            self._link(self._iri, "adfmeta:validated", f"{self._iri}#{number}")
            self._text(f"{self._iri}#{number}", filePath=name)
        for number, (name, digest) in enumerate(run.shapes, 1):
            self._link(self._iri, "prov:used", f"{self._iri}#shapes{number}")
            self._text(f"{self._iri}#shapes{number}", shapesName=name, shapesDigest=digest)

    def _join(self, run: Run, result: str, described: str, logged: LoggedVersion | None) -> None:
        """Point to the nodes of a description. `logged` is the history's version after the run."""
        self._link(result, "adfmeta:describedVersion", described)
        if run.action in CHECKS:
            self._link(self._iri, "prov:used", described)
            return
        base = described.rpartition("file-")[0]
        self._link(self._iri, "prov:generated", described)
        self._link(self._iri, "prov:wasInformedBy", f"{base}run-{run_id(run)}")
        if logged and logged.iri.startswith(self._iri):
            self._link(logged.iri, "prov:alternateOf", described)

    def _agent(self, fragment: str, kind: str, label: str) -> str:
        agent = f"{self._iri}#{fragment}"
        self._link(self._iri, "prov:wasAssociatedWith", agent)
        self._link(agent, "rdf:type", kind)
        self._say(agent, "rdfs:label", literal(label))
        return agent

    def _about_file(self, predicate: str, number: int, name: str) -> str:
        node, identity = f"{self._iri}#{number}", self._file_iri(key_of(name))
        self._link(self._iri, "prov:used", identity)
        self._link(self._iri, predicate, node)
        self._link(node, "adfmeta:file", identity)
        self._text(node, filePath=name)
        return node

    def _details(self, node: str, file: FileReport) -> None:
        if file.algorithm in DIGEST_SIZES:
            self._link(node, "adfmeta:algorithm", f"{LC_HASH}{file.algorithm}")
        self._text(node, signer=file.signer, bytesCompared=file.bytes)
        self._texts(node, "changed", file._outcome.changed)
        self._texts(node, "ignored", file.ignored)

    def _add_version(
        self,
        result: str,
        key: str,
        before: str | None,
        after: str,
        latest: dict[str, LoggedVersion],
    ) -> str | None:
        """Returns the digest before the run: the run's own word for it, or else the history's."""
        earlier = latest.get(key)
        if before and before != after and not (earlier and earlier.digest in (before, after)):
            earlier = LoggedVersion(self._version(key, before), before)
        if not earlier or earlier.digest != after:
            latest[key] = LoggedVersion(self._version(key, after), after)
            self._link(latest[key].iri, "prov:wasGeneratedBy", self._iri)
            if earlier:
                self._link(latest[key].iri, "prov:wasRevisionOf", earlier.iri)
                self._link(latest[key].iri, "prov:wasDerivedFrom", earlier.iri)
        self._link(result, "adfmeta:version", latest[key].iri)
        return before or (earlier.digest if earlier else None)

    def _version(self, key: str, digest: str) -> str:
        version = f"{self._iri}#version:{digest}:{key}"
        self._link(version, "rdf:type", "prov:Entity")
        self._link(version, "prov:specializationOf", self._file_iri(key))
        self._text(version, rootDigest=digest)
        return version

    def _file_iri(self, key: str) -> str:
        return f"{HISTORY}{self._entry.history}:file:{key}"

    def _findings(
        self, result: str, findings: list[Finding], share: int, term: str, omitted_term: str
    ) -> None:
        if not findings:
            return
        gravest = worst(finding.status for finding in findings)
        listed = sorted(findings, key=lambda finding: finding.status != gravest)[:share]
        for number, finding in enumerate(listed, 1):
            node = f"{result}.{number}" if term == "finding" else f"{result}.{term}{number}"
            self._link(result, f"adfmeta:{term}", node)
            self._text(
                node,
                findingKind=finding.kind,
                objectPath=finding.path,
                outcome=finding.status if term == "finding" else None,
                message=finding.message,
                attributeName=finding.attribute,
                region=region_text(finding.region) if finding.region else None,
                expected=finding.expected,
                actual=finding.actual,
                oldValue=_value_text(finding, "old"),
                newValue=_value_text(finding, "new"),
            )
        if len(findings) > share:
            self._say(result, f"adfmeta:{omitted_term}", _integer(len(findings) - share))

    def _text(self, subject: str, **values: str | None) -> None:
        for name, value in values.items():
            if value is not None:
                self._say(subject, f"adfmeta:{name}", literal(str(value)))

    def _texts(self, subject: str, name: str, values: Iterable[str]) -> None:
        for value in values:
            self._say(subject, f"adfmeta:{name}", literal(value))

    def _flags(self, subject: str, **flags: bool) -> None:
        for name, is_set in flags.items():
            if is_set:
                self._say(subject, f"adfmeta:{name}", '"true"^^xsd:boolean')

    def _link(self, subject: str, predicate: str, target: str) -> None:
        self._say(subject, predicate, f"<{expand(target)}>")

    def _say(self, subject: str, predicate: str, term: str) -> None:
        self._lines[f"<{subject}> <{_expanded(predicate)}> {_in_full(term)} .".encode()] = None


_expanded = cache(expand)


def _has_version(action: str, file: FileReport) -> bool:
    """A check records no new version, nor does a refused seal."""
    if action in CHECKS or file.digest is None:
        return False
    is_partly_described = action == "describe" and file.status is Status.UNVERIFIABLE
    return file.status is Status.INTACT or is_partly_described


def _described_version(action: str, file: FileReport) -> str | None:
    """None for a file that `describe` did not take in, and for an IRI that no line could hold."""
    version = file._outcome.version
    is_refused = any(each.kind in (FindingKind.GAP, FindingKind.OPEN) for each in file.findings)
    return version if _is_iri(version or "") and (action in CHECKS or not is_refused) else None


def _differs_unasked(
    run: Run, last: LoggedVersion | None, digest: str, shape_in: Callable[[str], str | None]
) -> bool:
    """Whether a first seal differs from the last version, though both were hashed alike."""
    if run.action != "seal" or run.force or last is None or last.digest == digest:
        return False
    entry = last.iri.partition("#")[0]
    return len(last.digest) == len(digest) and shape_in(entry) == _block_shape_text(run.block_shape)


def _value_text(finding: Finding, side: str) -> str | None:
    """A value as it was or is. Of an array, the first elements that differ, after their indexes."""
    known = [each for each in finding.examples if each[side] is not None]
    texts = [
        each[side] if isinstance(each[side], str) else value_text(each[side]) for each in known
    ]
    if any(each["index"] for each in known):
        texts = [f"{each['index']} {text}" for each, text in zip(known, texts, strict=True)]
    return ", ".join(texts) if texts else None


def _is_gone(file: FileReport) -> bool:
    """Whether the run accepted that the file no longer exists."""
    return file.digest is None and any(
        finding.kind == FindingKind.MISSING and finding.path == "/"
        for finding in file._outcome.accepted
    )


def _block_shape_text(shape: BlockShape) -> str | None:
    return ",".join(map(str, shape)) if isinstance(shape, tuple) else shape


def _hex(digest: str | None) -> str | None:
    return digest.lower() if digest and _is_hex(digest.lower()) else None


def _in_full(turtle: str) -> str:
    """A term of Turtle as one of N-Triples."""
    if turtle.endswith(('"', ">")):
        return turtle
    text, _, datatype = turtle.rpartition("^^")
    return f"{text}^^<{expand(datatype)}>"


def _integer(number: int) -> str:
    return f'"{number}"^^<{XSD}integer>'
