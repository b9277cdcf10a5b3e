"""A catalogue as a graph: a description of its entries, then a history with an entry per event.

Both stream, and show the catalogue as it was when they began. A fault in it raises CatalogueDamage.
"""

import zlib
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import datetime
from itertools import accumulate, chain, groupby, islice
from operator import attrgetter

import pyoxigraph as ox

from adfmeta._digest.findings import FindingKind
from adfmeta._digest.outcome import Checked, FileReport, Outcome
from adfmeta._errors import Json
from adfmeta._graph.description.fingerprint import Settings
from adfmeta._graph.description.write import TurtleFragment, describe_turtle, fragment_of
from adfmeta._graph.history.entry import EntryWriter
from adfmeta._graph.history.format import HISTORY, EntryId, Head
from adfmeta._graph.history.paths import key_of
from adfmeta._graph.history.summary import LoggedVersion
from adfmeta._graph.io.load import read_own_turtle
from adfmeta._graph.vocabulary import ADFMETA, DEFAULT_BASE, RDF
from adfmeta._records.catalogue.record import CatalogueRecord, fragment_in, iri_of
from adfmeta._records.catalogue.rows import StoredEntry, StoredEvent, findings_from
from adfmeta._records.catalogue.store import MAIN, Catalogue
from adfmeta._types import StrPath

_LISTED = 20_000  # files in one list of a description, which is held in memory


def logged_name(copy: str, name: str, prefix: str) -> str:
    """What the history calls a file. `prefix` keeps the names of a history that was taken over."""
    return prefix + name if copy == MAIN else f"copy://{copy}/{name}"


def catalogue_quads(path: StrPath) -> Iterator[ox.Quad]:
    """All that a catalogue holds."""
    with Catalogue(path) as catalogue:
        record = CatalogueRecord(catalogue)
        name = ox.NamedNode(HISTORY + catalogue.event(1).digest[:16])
        yield ox.Quad(name, ox.NamedNode(RDF + "type"), ox.NamedNode(ADFMETA + "Catalogue"))
        yield from _description_quads(record)
        for text in history_lines(catalogue, last=record.event):
            yield from read_own_turtle([text])
        catalogue.require_sound()


def description_turtle(catalogue: Catalogue, names: Iterable[str]) -> Iterator[bytes]:
    """A description of the current versions of just these files, for a bag."""
    record = CatalogueRecord(catalogue)
    fragments = (_fragment(record, record.stored(name)[-1]) for name in names)
    *text, _ = _turtle(record, fragments, Settings(folder="data"))
    return iter(text)  # without the digest that promises our layout, which older entries may lack


def _description_quads(record: CatalogueRecord) -> Iterator[ox.Quad]:
    """Each list of files follows the files of the next, so that a cut anywhere shows."""
    rest = (_fragment(record, entry) for entry in _versions(record, are_retired=False))
    held: list[ox.Quad] = []
    for first in rest:
        listed, held = held, []
        for quad in read_own_turtle(_turtle(record, chain([first], islice(rest, _LISTED)))):
            if str(quad.subject).startswith(f"<{DEFAULT_BASE}description-"):
                held.append(quad)
            else:
                yield quad
        yield from listed
    yield from held
    retired = ox.NamedNode(ADFMETA + "retiredDescription")
    for entry in _versions(record, are_retired=True):  # as statements, it would be a missing file
        text = b"".join(_turtle(record, [_fragment(record, entry)])).decode()
        yield ox.Quad(ox.NamedNode(iri_of(entry)), retired, ox.Literal(text))


def _versions(record: CatalogueRecord, *, are_retired: bool) -> Iterator[StoredEntry]:
    """All versions of the names that are no longer in the archive, or of the others."""
    entries = (entry for entry in record.catalogue.entries() if entry.added <= record.event)
    for _, alike in groupby(entries, attrgetter("key")):
        versions = list(alike)
        if versions[-1].is_current(record.event) is not are_retired:
            yield from versions


def _turtle(
    record: CatalogueRecord, fragments: Iterable[TurtleFragment], settings: Settings | None = None
) -> Iterator[bytes]:
    run = replace(record.run_of(1), action="describe")
    return describe_turtle(fragments, run, None, settings or record.settings)


def _fragment(record: CatalogueRecord, entry: StoredEntry) -> TurtleFragment:
    if entry.description:
        return fragment_in(entry)
    return fragment_of(record.tree_of(entry), record.run_of(entry.added), None)


def history_lines(
    catalogue: Catalogue, names: Collection[str] | None = None, last: int | None = None
) -> Iterator[bytes]:
    """The history as N-Triples, up to the event `last`.

    With `names`, it is one of its own, of just these files and of what they were before.
    """
    history = _History(catalogue, names)
    for number in range(1, (last or catalogue.head.number) + 1):
        yield history.text_of(catalogue.event(number))


class _History:
    """Takes the events in their order."""

    def __init__(self, catalogue: Catalogue, names: Collection[str] | None) -> None:
        self._catalogue = catalogue
        self._head: Head | None = None
        self._entries: dict[int, EntryId] = {}  # by the number of each event
        self._firsts: dict[str, EntryId] = {}  # by the start of each run
        self._only: set[int] | None = None if names is None else set()
        self._prefix = catalogue.ledger.prefix if names is None else ""
        for name in names or ():
            number = catalogue.versions(name)[-1].id
            while number and self._only is not None:
                self._only.add(number)
                number = self._stored(number).previous

    def text_of(self, event: StoredEvent) -> bytes:
        body, header = self._catalogue.body(event), event.header
        if "statements" in body:  # taken over, and kept as they were
            if "head" in body and self._only is None:
                self._head = Head(EntryId(*body["head"][0]), body["head"][1])
            return body["statements"].encode() if self._only is None else b""
        latest: dict[str, LoggedVersion] = {}
        files = list(self._files(event, body, latest))
        if not files and self._only is not None:
            return b""
        history, number, _ = self._head.entry if self._head else (self._identifier(event), 0, "")
        entry = self._entries[event.number] = EntryId(history, number + 1, event.digest[:16])
        writer, first = (
            EntryWriter(self._head, entry),
            self._firsts.setdefault(header["started"], entry),
        )
        run = replace(event.run, is_exact=event.run.action in ("verify", "repair"))
        ended = datetime.fromisoformat(header["ended"])
        writer.add_run(run, None if first is entry else first, ended)
        settings = body.get("settings") if self._only is None else None
        writer.add_texts(osUser=header["user"], host=header["host"], archiveSettings=settings)
        writer.add_results(run, files, [file.path for file in files], latest)
        text, self._head = writer.finish()
        return text

    def _identifier(self, event: StoredEvent) -> str:
        if self._only is None:
            return self._catalogue.event(1).digest[:16]
        return f"{event.digest[:8]}{zlib.crc32(repr(sorted(self._only)).encode()):08x}"

    def _files(
        self, event: StoredEvent, body: dict[str, Json], latest: dict[str, LoggedVersion]
    ) -> Iterator[FileReport]:
        """A report on each file of an event. `latest` gets the versions that it replaced."""
        copy, action = event.header["copy"], event.header["action"]
        added = range(*body["added"][:2]) if action == "describe" else range(0)
        told = {result["entry"] for result in body["results"]}
        plain = (number for number in (*accumulate(body["intact"]), *added) if number not in told)
        for result in (*({"entry": number} for number in plain), *body["results"]):
            if self._only is not None and result["entry"] not in self._only:
                continue
            outcome = Outcome(
                findings_from(result.get("findings", ())), notes=result.get("notes", [])
            )
            outcome.accepted = findings_from(result.get("accepted", ()))
            if not result["entry"]:
                yield outcome.report(logged_name(copy, result["name"], self._prefix))
                continue
            entry = self._stored(result["entry"])
            digest, outcome.version = entry.digest.hex() or None, iri_of(entry)
            outcome.algorithm = entry.algorithm.decode()
            if action != "describe":
                outcome.recorded_digest = digest
                if not outcome.findings:
                    outcome.digest, outcome.bytes = digest, "same"
                    outcome.checked = Checked("all bytes", "blake3")
            elif entry.id not in added:
                outcome.recorded_digest = digest  # it is gone
            else:
                outcome.digest = digest
                yield from self._before(entry, outcome, latest)
            yield outcome.report(logged_name(copy, entry.name, self._prefix))

    def _before(
        self, entry: StoredEntry, outcome: Outcome, latest: dict[str, LoggedVersion]
    ) -> Iterator[FileReport]:
        """Tell `outcome` what its entry follows. A file that moved is gone from its old place."""
        if not entry.previous:
            return
        old = self._stored(entry.previous)
        name, digest = self._prefix + old.name, old.digest.hex() or None
        outcome.recorded_digest, is_moved = digest, old.name != entry.name
        if is_moved:
            message = f"it was moved to {entry.name}"
            gone = replace(outcome.accepted[0], kind=FindingKind.MISSING, message=message)
            yield Outcome(accepted=[gone], recorded_digest=digest, version=iri_of(old)).report(name)
        while old.previous and (older := self._stored(old.previous)).key == old.key:
            if older.digest != old.digest or not older.blake3:
                break
            old = older
        # Damage that a file came with is logged as a finding, without a version.
        if digest and old.blake3 and old.added in self._entries:
            iri = f"{self._entries[old.added].iri}#version:{digest}:{key_of(name)}"
            # Under its new name the same content is a new version, which leads to the old name.
            is_new = is_moved and old.digest == entry.digest
            latest[key_of(self._prefix + entry.name)] = LoggedVersion(iri, "" if is_new else digest)

    def _stored(self, number: int) -> StoredEntry:
        if not (entry := self._catalogue.entry(number)):
            raise self._catalogue.damage(f"entry {number} was edited or removed")
        return entry
