"""The named queries in the embedded store, beside rdflib, and at ten times the size.

Also what a nightly job asks of its history: what is overdue or due, and room for one more entry.
"""

import signal
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from functools import partial
from hashlib import new
from itertools import cycle, islice
from pathlib import Path

import pyoxigraph as ox
import rdflib

from adfmeta import FileReport, Finding, describe, export, verify
from adfmeta._digest.outcome import Outcome
from adfmeta._digest.tree import Blocks, Kind, Node, Tree
from adfmeta._graph.description.save import write_description
from adfmeta._graph.description.write import describe_turtle
from adfmeta._graph.history.append import append_entry
from adfmeta._graph.history.summary import read_summary
from adfmeta._graph.io.load import read_quads
from adfmeta._graph.io.rdflib_bridge import to_rdflib
from adfmeta._graph.run import Run
from adfmeta._graph.sparql.named import named_queries
from adfmeta._graph.sparql.run import Query
from adfmeta._graph.stores.embedded import reading
from adfmeta._graph.vocabulary import ADF_AUDIT
from benchmarks import files
from benchmarks.harness import ADFMETA, REPEATS, Figure, command, seconds, time_ratio

_FILES = 380  # about 100,000 triples
_FILES_PER_DESCRIPTION = 20
_DATASETS = 10
_NIGHTS = 3
_START = datetime(2026, 1, 1, tzinfo=UTC)
_PATIENCE = 15  # seconds that rdflib gets for one query


@dataclass
class _Archive:
    sources: list[Path]
    store: Path
    triples: int


def run(folder: Path) -> Iterator[Figure]:
    yield from _overdue(folder)
    yield from _nights(folder)
    yield from _named(folder)


def _overdue(folder: Path) -> Iterator[Figure]:
    """The whole command, on real files and with every one of them overdue."""
    times = []
    for count in 2000, 20_000:
        top, described, log = (folder / f"{count}{end}" for end in ("", ".ttl", "-log.ttl"))
        files.archive(top, count)
        describe(top, output=described)
        assert verify(top, against=described, log=log)
        asking = ["--named", "not-verified-since", "--bind", "since=2999-01-01"]
        times.append(command(ADFMETA, "query", described, log, *asking).seconds)
    work = "`query --named not-verified-since` on a description and a log"
    few, many = times
    yield Figure(f"{work}, 2,000 files", f"{few:.2f} s")
    yield time_ratio(f"{work}, 20,000 files", many, "2,000 files", few)


def _nights(folder: Path) -> Iterator[Figure]:
    """Only the history's part of the work. One file is new, so no entry mentions it."""
    reports = [_report(folder, _tree(number, 0), is_damaged=False) for number in range(2000)]
    new = _report(folder, _tree(len(reports), 0), is_damaged=False)

    def choose(log: Path) -> None:
        checks = read_summary(log).files
        due = [key for key, file in checks.items() if file.state.is_due(0)]
        assert (len(checks), due) == (len(reports), [])

    def append(log: Path) -> None:
        for number in range(3):  # one of which may have to write a summary
            append_entry(log, Run("describe", _START), [replace(new, path=f"{new.path}{number}")])

    for nightly, what in (len(reports), "all"), (len(reports) // 90 + 1, "a 90th"):
        logs = [folder / f"{nightly}-{nights}.ttl" for nights in (10, 100)]
        for log, nights in zip(logs, (10, 100), strict=True):
            turns = cycle(reports)
            for night in range(nights):
                checked = list(islice(turns, nightly if night else len(reports)))
                append_entry(log, Run("verify", _START - timedelta(nights - night)), checked)
        tasks = (choose, "Choosing what is due", REPEATS), (append, "Logging three new files", 1)
        for task, name, repeats in tasks:
            short, long = (seconds(partial(task, log), repeats) for log in logs)
            work = f"{name} after 100 nights that each checked {what} of 2,000 files"
            yield time_ratio(work, long, "10 nights", short)
        for log in logs:
            log.unlink()


def _named(folder: Path) -> Iterator[Figure]:
    small, large = _archive(folder / "small", _FILES), _archive(folder / "large", 10 * _FILES)
    graph = to_rdflib(quad for source in small.sources for quad in read_quads(source))
    growth = large.triples / small.triples
    for named in named_queries():
        if named.name in ("affected-by", "dcat", "premis"):
            continue  # these need other bindings, or give no rows to count
        bind = {name: _START + timedelta(_NIGHTS) for name, must in named.takes.items() if must}
        (ours, rows), (grown, more) = _in_stores(small, large, named.text, bind)
        assert more > 9 * rows > 0
        peer = _in_rdflib(graph, named.text, bind, rows)
        over = "over " if peer >= _PATIENCE else ""
        yield Figure(
            f"`{named.name}` in a store of {small.triples:,} triples, {rows} rows",
            f"{ours * 1000:.0f} ms",
            f"rdflib: {over}{peer * 1000:.0f} ms",
            f"{over}{peer / ours:.1f} x as fast",
        )
        yield Figure(
            f"`{named.name}` at {large.triples:,} triples",
            f"{grown * 1000:.0f} ms",
            "",
            f"{grown / ours:.1f} x the time for {growth:.1f} x the triples",
        )
    for archive in small, large:
        opening = seconds(partial(_open, archive.store))
        work = f"Opening the store of {archive.triples:,} triples, once for each command"
        yield Figure(work, f"{opening * 1000:.0f} ms")


def _open(folder: Path) -> None:
    with reading(folder):
        pass


def _in_stores(
    small: _Archive, large: _Archive, text: str, bind: dict[str, datetime]
) -> list[tuple[float, int]]:
    """The time and the number of rows in each. They are open already, as rdflib's graph is loaded.

    They take turns, and the small one is asked ten times, or it alone would dodge slow spells.
    """
    with reading(small.store) as one, reading(large.store) as other:

        def ask(store: ox.Store, times: int = 1) -> int:
            return max(len(Query(text, bind, is_ours=True).run(store)) for _ in range(times))

        turns = [
            (seconds(partial(ask, one, 10), 1) / 10, seconds(partial(ask, other), 1))
            for _ in range(REPEATS)
        ]
        return list(zip(map(min, *turns), (ask(one), ask(other)), strict=True))


def _in_rdflib(graph: rdflib.Graph, text: str, bind: dict[str, datetime], rows: int) -> float:
    def work() -> None:
        values = {name: rdflib.Literal(value) for name, value in bind.items()}
        assert len(graph.query(text, initBindings=values)) == rows

    def give_up(*_: object) -> None:
        raise TimeoutError

    graph.query("ASK {}")  # builds rdflib's parser
    previous = signal.signal(signal.SIGALRM, give_up)
    signal.alarm(_PATIENCE)
    try:
        return seconds(work, 1)
    except TimeoutError:
        return _PATIENCE
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, previous)


def _archive(folder: Path, count: int) -> _Archive:
    """One file in ten has a second version, one in ten uses MD5, and one in twenty is damaged."""
    folder.mkdir()
    log = folder / "audit.nt"
    sources = [log]
    for version, numbers in enumerate([range(count), range(0, count, 10)]):
        for start in range(0, len(numbers), _FILES_PER_DESCRIPTION):
            trees = [_tree(n, version) for n in numbers[start : start + _FILES_PER_DESCRIPTION]]
            described = Run("describe", _START + timedelta(hours=version, seconds=start))
            sources.append(folder / f"{version}-{start}.ttl")
            write_description(describe_turtle(trees, described), sources[-1])
    reports = [_report(folder, _tree(n, n % 10 == 0), is_damaged=n % 20 == 1) for n in range(count)]
    for night in range(1, _NIGHTS + 1):
        append_entry(log, Run("verify", _START + timedelta(night), "night-job"), reports)
    edited = [replace(report, path=f"{report.path}.edited") for report in reports[::10]]
    for day, (before, after) in enumerate([("aa", "bb"), ("cc", "dd")]):  # which leaves a gap
        change = Outcome(recorded_digest=before * 32, digest=after * 32, changed=("/channel0",))
        sealed = Run("seal", _START + timedelta(day), is_edit=True)
        append_entry(log, sealed, [change.report(report.path) for report in edited])
    graphs = export(*sources, to=folder / "store")
    return _Archive(sources, folder / "store", sum(graph.triples for graph in graphs))


def _tree(number: int, version: int) -> Tree:
    algorithm = "md5" if number % 10 == 3 else "sha256"

    def digest(*content: int) -> bytes:
        return new(algorithm, repr(tuple(map(int, content))).encode()).digest()

    nodes = {"/": Node("/", Kind.GROUP, digest(number, version))}
    for index in range(_DATASETS):
        # Neighbours share their first dataset, and a new version changes the second.
        value = digest(number // 2 if index == 0 else number, index, index == 1 and version)
        path = f"/channel{index}"
        nodes[path] = Node(path, Kind.DATASET, value, "float32", (1000,), Blocks((1 << 18,), value))
    return Tree(f"run{number}.h5", ADF_AUDIT + "c14n-adf-hdf-2.0", algorithm, nodes)


def _report(folder: Path, tree: Tree, *, is_damaged: bool) -> FileReport:
    assert tree.digest is not None
    finding = Finding("block", "/channel2", "a block differs", region=((0, 1000),))
    return FileReport(
        str(folder / tree.name),
        [finding] if is_damaged else [],
        algorithm=tree.algorithm,
        digest=tree.digest.hex(),
        recorded_digest=tree.digest.hex(),
    )
