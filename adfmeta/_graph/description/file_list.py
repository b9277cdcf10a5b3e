"""A description as a whole: its list of files, its settings, and who made it, when and why."""

import re
from collections.abc import Iterable, Mapping
from functools import cache

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._errors import Status
from adfmeta._graph.description.fingerprint import (
    Settings,
    content_id,
    description_fingerprint,
    part_line,
)
from adfmeta._graph.description.read_record import instant, is_true, started
from adfmeta._graph.description.statements import Index, without_collection
from adfmeta._graph.description.write_file import ListedFile
from adfmeta._graph.io.turtle import time_text
from adfmeta._graph.run import COINED_AGENT
from adfmeta._graph.vocabulary import ADFMETA

_COINED_RUN = re.compile(r"run-([0-9a-f]{32})\Z")


class FileLists:
    """The lists of files in a graph. Each description that was loaded into it brought one."""

    def __init__(self, index: Index) -> None:
        self._index = index
        self._run_id = cache(self._read_run)

    def subjects(self) -> list[str]:
        """The node of each list."""
        index = self._index
        if index.is_looking_up:
            return list(index.subjects("rdf:type", ADFMETA + "Description"))
        return sorted(index.having("adfmeta:descriptionFingerprint"))

    def settings(self) -> Settings:
        """The settings of the newest list."""
        index = self._index
        newest = max(
            self.subjects(),
            key=lambda each: (started(index, index.values(each, "prov:wasGeneratedBy")), each),
            default=None,
        )
        return Settings() if newest is None else self._settings_of(newest)

    def faults(self) -> list[Finding]:
        """An edited run is damage. A list that is absent or does not fit leaves all open."""
        index = self._index
        records, lists = set(index.objects("adfmeta:record")), self.subjects()
        if found := self.edited_runs([*records, *lists]):
            return found
        messages = list(dict.fromkeys(filter(None, map(self._fault_of, lists))))
        is_listed = records.issubset(index.across(lists, "dct:hasPart"))
        # Only the files of version 1 stand without a record.
        has_records = all(
            index.values(file, "adfmeta:record")
            or (self._line_of(file) and "1" in index.values(file, "adfmeta:formatVersion"))
            for file in index.subjects("rdf:type", ADFMETA + "File")
        )
        if not messages and not (is_listed and has_records):
            messages = ["was cut off, or is only a part: its list of files is lost or incomplete"]
        return list(map(list_fault, messages))

    def edited_runs(self, holders: Iterable[str]) -> list[Finding]:
        """A finding if the run of one of these records or lists no longer gives its own IRI."""
        runs = {run for each in holders for run in self._index.values(each, "prov:wasGeneratedBy")}
        for run in runs:
            coined = _COINED_RUN.search(run)
            if coined and self._run_id(run) not in (None, coined[1]):
                message = "was edited where it says who made it, when or why"
                return [list_fault(message, Status.DAMAGED)]
        return []

    @without_collection()
    def parts_of(self, names: Mapping[str, str]) -> list[ListedFile]:
        """What a new list needs of some files. `names` has the name of each by its node."""
        index = self._index
        links: dict[str, list[tuple[str, str]]] = {}
        for node in index.having("adfmeta:otherFile"):
            for file in index.values(node, "adfmeta:inFile"):
                others = index.values(node, "adfmeta:otherFile")
                links.setdefault(file, []).extend((node, other) for other in others)
        return [
            ListedFile(name, file, record, line, links.get(file, ()))
            for file, name in names.items()
            for record in index.values(file, "adfmeta:record") or [file]
            if ":" in record and (line := self._line_of(record))
        ]

    def _fault_of(self, subject: str) -> str | None:
        index = self._index
        lines = list(map(self._line_of, index.values(subject, "dct:hasPart")))
        if lost := lines.count(None):
            return f"is incomplete: it has lost {lost} of the {len(lines)} files that it lists"
        run, settings = self._run_of(subject), self._settings_of(subject)
        actual = run and description_fingerprint(run, settings, filter(None, lines))
        is_typed = ADFMETA + "Description" in index.values(subject, "rdf:type")
        if not is_typed or list(index.values(subject, "adfmeta:descriptionFingerprint")) != [
            actual
        ]:
            return "was edited or cut off: its files, runs and settings do not give its fingerprint"
        return None

    def _line_of(self, part: str) -> str | None:
        index = self._index
        if index.subjects("adfmeta:record", part):
            stated, run = index.values(part, "adfmeta:recordFingerprint"), self._run_of(part)
        else:  # a file of version 1, which an update kept
            stated, run = index.values(part, "adfmeta:fingerprint"), None
        return part_line("".join(stated), run) if stated else None

    def _settings_of(self, subject: str) -> Settings:
        index = self._index
        return Settings(
            tuple(index.values(subject, "adfmeta:excludes")),
            is_true(index.values(subject, "adfmeta:followsLinks")),
            "/".join(index.values(subject, "adfmeta:folderName")),
        )

    def _run_of(self, holder: str) -> str | None:
        runs = self._index.values(holder, "prov:wasGeneratedBy")
        return self._run_id(runs[0]) if len(runs) == 1 else None

    def _read_run(self, run: str) -> str | None:
        """The `run_id` that a run's statements give. None if the graph lacks some of them."""

        def text(subject: str, predicate: str) -> str | None:
            values = self._index.values(subject, predicate)
            return "\n".join(values) if values else None

        people, programs = [], []
        for agent in self._index.values(run, "prov:wasAssociatedWith"):
            # Of an agent with the user's own IRI, a store may say anything.
            if ":" in agent and not COINED_AGENT.search(agent):
                people.append(agent)
            elif (label := text(agent, "rdfs:label")) is None:
                return None
            elif version := text(agent, "adfmeta:softwareVersion"):
                programs.append(f"{label} {version}")
            else:
                people.append(label)
        times = {time_text(instant(t)) for t in self._index.values(run, "prov:startedAtTime")}
        if not (times and programs and (action := text(run, "adfmeta:action"))):
            return None
        person = "\n".join(sorted(people)) if people else None
        reason, software = text(run, "adfmeta:reason"), "\n".join(sorted(programs))
        return content_id(action, "\n".join(times), person, reason, software)


def list_fault(what: str, status: Status = Status.UNVERIFIABLE) -> Finding:
    """A finding about a whole description. `what` continues "the description"."""
    message = f"the description {what}. Restore it from a copy"
    return Finding(FindingKind.DESCRIPTION, "/", message, status=status)
