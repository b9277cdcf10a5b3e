"""Filling a new catalogue from a description and its history, without reading any data.

Their statements are kept as they are. Unlike the other commands, this holds all files in memory.
"""

import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import pyoxigraph as ox

from adfmeta._check.graph_sources import graph_quads
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.rules import ZARR
from adfmeta._digest.state import Event, State, Step
from adfmeta._digest.tree import Tree, hexadecimal
from adfmeta._errors import AdfmetaError, DamagedError, Status, UnverifiableError
from adfmeta._graph.description.contents import Contents
from adfmeta._graph.description.write import TurtleFragment, fragment_of
from adfmeta._graph.history.chain import Chain
from adfmeta._graph.history.format import HISTORY
from adfmeta._graph.history.paths import LoggedPaths, key_of, name_of
from adfmeta._graph.history.read import as_line
from adfmeta._graph.history.replay import FileHistory, replay
from adfmeta._graph.history.verify import verify_history
from adfmeta._graph.run import Run
from adfmeta._graph.vocabulary import ADFMETA, PROV
from adfmeta._records.catalogue.ledger import MAIN, Ledger
from adfmeta._records.catalogue.rdf import logged_name
from adfmeta._records.catalogue.record import described_entry
from adfmeta._records.catalogue.rows import as_json, finding_dicts, times_of
from adfmeta._records.catalogue.store import Catalogue
from adfmeta._records.catalogue.writer import Transaction, changing
from adfmeta._records.sources import SourceKind, kind_of
from adfmeta._types import StrPath

_LINES = 50_000  # of one event
_OF_A_FILE = re.compile(r"<(.*file-[0-9a-f]{32})")
_OF_A_LIST = re.compile(rf"<.*description-[0-9a-f]{{32}}>|<{HISTORY}[0-9a-f]+>")
_OF_AN_ENTRY = re.compile(f"<{HISTORY}[0-9a-f]+:")
_OF_A_FINDING = {
    **{ADFMETA + name: name for name in ("message", "expected", "actual")},
    ADFMETA + "findingKind": "kind",
    ADFMETA + "objectPath": "path",
    ADFMETA + "attributeName": "attribute",
}


def take_over(
    catalogue: Catalogue,
    run: Run,
    description: StrPath,
    log: StrPath | None,
    settle: Callable[[Ledger], None],
) -> int:
    """Returns the number of files. `settle` puts in the settings that the user gave."""
    quads: Iterable[ox.Quad] = graph_quads(description, describing=False)
    if log is not None:
        if kind_of(log) is not SourceKind.HISTORY:
            raise AdfmetaError(f"{log} is no history", "Give the file that --log wrote.")
        _refuse(log, verify_history(log).findings)
        quads = itertools.chain(quads, graph_quads(log))
    statements = _Statements()
    contents, logged = Contents.of(statements.sort(quads)), statements.logged
    lines = list(dict.fromkeys(map(as_line, logged)))
    chain = Chain(enumerate(lines), keep=True)
    _refuse(log or description, [each for each in chain.findings if each.kind != "entry-reordered"])
    _refuse(description, contents.faults())
    known = {name_of(key): file for key, file in replay(chain.runs()).items()}
    ledger = catalogue.ledger
    placed = _restore_settings(ledger, logged, contents)
    settle(ledger)
    if known and not placed:
        ledger.prefix = _prefix(contents, known, log, ledger.roots[MAIN])
    found = _open_findings(logged)
    with changing(catalogue, run) as change:
        change.body["statements"] = ""
        for name in contents.names():
            trees = contents.versions(name)
            _refuse(
                description, [f for t in trees for f in t.findings if f.status is Status.DAMAGED]
            )
            versions = [(tree, statements.fragments(tree, contents, run)) for tree in trees]
            read = contents.time(name) if placed else None
            _add(change, versions, known, found, placed, read.timestamp() if read else 0)
    rest = iter([*statements.unused(), *(line.decode() + "\n" for line in lines)])
    while page := "".join(itertools.islice(rest, _LINES)):
        with changing(catalogue, run) as change:
            change.body |= {"statements": page, **({"head": chain.heads[-1]} if lines else {})}
    with changing(catalogue, run) as change:
        change.body["settings"] = change.ledger.settings
    return len(contents.names())


def _refuse(source: StrPath, findings: list[Finding]) -> None:
    if findings:
        cause = f"{source} is not taken over, as it does not verify: {findings[0].message}"
        raise UnverifiableError(cause.rstrip("."), "`adfmeta validate` on it tells all.")


def _restore_settings(
    ledger: Ledger, logged: list[ox.Quad], contents: Contents
) -> dict[str, float]:
    """Those of the description. A catalogue's graph has all, and says when each copy was set."""
    excludes, follow_links, _ = contents.settings
    ledger.policy = ledger.policy._replace(excludes=excludes, follow_links=follow_links)
    stated = [quad for quad in logged if quad.predicate.value == ADFMETA + "archiveSettings"]
    starts = {q.subject: q.object for q in logged if q.predicate.value == PROV + "startedAtTime"}
    placed: dict[str, float] = {}
    last = Ledger(ledger.policy, {})
    for quad in sorted(stated, key=_number):
        earlier, last = last.roots, Ledger.of(_text(quad.object))
        time = datetime.fromisoformat(_text(starts[quad.subject])).timestamp()
        placed |= {copy: time for copy, root in last.roots.items() if earlier.get(copy) != root}
    if stated:
        vars(ledger).update(vars(last) | {"roots": last.roots | ledger.roots})
    elif names := contents.some_names(1):
        tree = contents.versions(names[0])[-1]
        has_values = any(
            contents.versions(name)[-1].has_values for name in contents.some_names(200)
        )
        algorithm = (
            tree.algorithm if tree.algorithm.isalnum() and tree.algorithm != "sha256" else None
        )
        ledger.policy = ledger.policy._replace(metadata=has_values, algorithm=algorithm)
    return placed


def _prefix(contents: Contents, known: Iterable[str], log: StrPath | None, root: str) -> str:
    """What the history's names have before the description's. The files may have moved since."""
    votes: Counter[str] = Counter()
    for name in known:
        starts = [0, *(slash.end() for slash in re.finditer("/", name))]
        votes.update(name[:start] for start in starts if name[start:] in contents)
    if not votes:
        raise AdfmetaError("the history knows none of the described files", "Give their own.")
    beside = f"{LoggedPaths(log).name(root)}/".removeprefix("./") if log else ""
    return beside if votes[beside] else votes.most_common(1)[0][0]


def _add(
    change: Transaction,
    versions: list[tuple[Tree, list[TurtleFragment]]],
    known: Mapping[str, FileHistory],
    found: Mapping[str, list[Finding]],
    placed: Mapping[str, float],
    read: float,
) -> None:
    """One file, with its earlier versions and its state in each copy.

    `read` is when `add` or `accept` read it, which counts as a check, and else 0.
    """
    tree, prefix = versions[-1][0], change.ledger.prefix
    if tree.canonicalization == ZARR and not tree.file_bytes:
        cause = f"{tree.name} is described as one Zarr store, and a catalogue keeps single files"
        raise AdfmetaError(cause, "Verify the data, and run `init` without --from.")
    main = known.get(prefix + tree.name, FileHistory())
    digest = hexadecimal(tree.digest)
    if main.open_gaps or (digest and main.last_described not in (None, digest)):
        cause = f"the history knows {tree.name} with other content, and nobody accepted the change"
        raise DamagedError(cause, "Give the newest description, or use `describe --accept`.")
    entries = [described_entry(each, part) for each, parts in versions for part in parts]
    if main.state.accepted and tree.file_bytes:
        entries[-1] = entries[-1]._replace(blake3=tree.file_bytes.blake3)
    number = 0
    for new in entries[:-1]:
        number = change.insert(new, number, is_ended=True).id
    entry = change.insert(entries[-1], number)
    for copy in change.ledger.roots:
        name = logged_name(copy, tree.name, prefix)
        state, findings = known.get(name, FileHistory()).state, found.get(key_of(name), [])
        if copy != MAIN:
            state = state.after(Event(Step.CHANGED, max(placed[copy], main.state.changed, read)))
        elif read and not state.is_damaged:
            state = state.after(Event(Step.INTACT, max(state.changed, read), True))
        if copy == MAIN and tree.known_damage and not main.state.accepted:
            findings = findings or list(tree.known_damage)
            state = state.after(Event(Step.DAMAGED, max(*state, 1), True))
        elif main.digests and digest and digest not in main.digests:
            state = state if state.is_damaged else State()  # those checks were of other content
        text = b""
        if state.status is not Status.INTACT:
            about = Finding(FindingKind.OPEN, "/", "the history shows it so")
            text = as_json(
                finding_dicts(replace(f, status=state.status) for f in findings or [about])
            )
        change.put(copy, [entry], times_of(state), text)


def _open_findings(logged: list[ox.Quad]) -> dict[str, list[Finding]]:
    """Those of each file's last result that has any, by its key."""
    nodes: dict[str, dict[str, Any]] = {}
    results: dict[str, list[str]] = {}
    for quad in logged:
        if name := _OF_A_FINDING.get(quad.predicate.value):
            nodes.setdefault(str(quad.subject), {})[name] = _text(quad.object)
        elif quad.predicate.value == ADFMETA + "finding":
            results.setdefault(str(quad.subject), []).append(str(quad.object))
    files = (
        q for q in logged if q.predicate.value == ADFMETA + "file" and str(q.subject) in results
    )
    return {
        _text(quad.object).partition(":file:")[2]: [
            Finding(**nodes[node]) for node in sorted(results[str(quad.subject)])
        ]
        for quad in sorted(files, key=_number)
    }


def _number(quad: ox.Quad) -> int:
    return int(str(quad.subject).split(":")[4])


def _text(term: object) -> str:
    return str(getattr(term, "value", ""))


class _Statements:
    """A description's statements as N-Triples, sorted into those of each file and the rest."""

    def __init__(self) -> None:
        self._of: dict[str, dict[str, None]] = {}  # the lines of each node
        self._used: set[str] = set()
        self.logged: list[ox.Quad] = []

    def sort(self, quads: Iterable[ox.Quad]) -> Iterator[ox.Quad]:
        """Takes them in, and passes on those that are not a history's, which go to `logged`."""
        for quad in quads:
            subject, predicate, term, _ = map(str, quad)
            if _OF_AN_ENTRY.match(subject):
                self.logged.append(quad)
                continue
            yield quad
            is_use = predicate == f"<{PROV}used>"  # what format 2 says of a run and its file
            if not _OF_A_LIST.match(subject):
                file = _OF_A_FILE.match(term if is_use else subject)
                lines = self._of.setdefault(file[1] if file else subject, {})
                lines[f"{subject} {predicate} {term} .\n"] = None

    def fragments(self, tree: Tree, contents: Contents, run: Run) -> list[TurtleFragment]:
        """One for each time that this version was described."""
        parts = contents.lists.parts_of({tree.iri: tree.name}) if tree.iri in self._of else []
        if not (tree.iri and parts):  # another program wrote it
            return [fragment_of(tree, run, None)]
        nodes = [tree.iri]
        for node in nodes:
            objects = (line.split(" ", 3)[2] for line in self._of[node])
            nodes += {t: 0 for t in objects if t in self._of and t not in nodes}
        self._used.update(nodes)
        pieces = [(node * (node != tree.iri), "".join(self._of[node])) for node in nodes]
        return [TurtleFragment(part, pieces) for part in parts]

    def unused(self) -> Iterator[str]:
        """Those that belong to no file."""
        return (
            line for node, lines in self._of.items() if node not in self._used for line in lines
        )
