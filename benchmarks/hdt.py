"""HDT against hdt-cpp's rdf2hdt and hdt2rdf, taken from PATH, and against rdflib-hdt."""

import random
import shutil
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from importlib import import_module
from importlib.util import find_spec
from itertools import count, islice
from pathlib import Path

import pyoxigraph as ox

from adfmeta import hdt
from adfmeta._digest.tree import Blocks, Kind, Node, Tree
from adfmeta._graph.description.write import describe_turtle
from adfmeta._graph.run import Run
from benchmarks.harness import ADFMETA, Cost, Figure, command, seconds

MILLION = 1_000_000
LOOKUPS = 20_000


def run(folder: Path) -> Iterator[Figure]:
    source, target = folder / "graph.nt", folder / "graph.hdt"
    write_lines(source, descriptions(), MILLION)
    yield from _conversions("1 million triples of descriptions", source, target, repeats=2)
    yield from _lookups(target)
    yield _opening(target)

    _multiply(source, 10)
    yield from _conversions("10 million triples of descriptions", source, target, repeats=1)

    write_lines(source, few_repeats(), MILLION)
    yield from _conversions("1 million triples with few repeats", source, target, repeats=2)
    source.unlink()


def write_lines(path: Path, lines: Iterable[str], number: int) -> None:
    with path.open("w", encoding="utf-8") as file:
        file.writelines(islice(lines, number))


def descriptions() -> Iterator[str]:
    """What `describe` says of an endless archive."""
    draw = random.Random(1).randbytes

    def tree(number: int) -> Tree:
        made = Tree(f"archive/run-{number:06}.h5", "urn:adfmeta:vocab:c14n-benchmark", "sha256")
        made.nodes["/"] = Node("/", Kind.GROUP, draw(32))
        for path in (f"/channel-{channel:02}" for channel in range(50)):
            blocks = Blocks((1024, 256), draw(64))
            made.nodes[path] = Node(path, Kind.DATASET, draw(32), "float32", (2048, 256), blocks)
        return made

    for first in count(0, 100):
        activity = Run("describe", datetime.fromtimestamp(first, UTC))
        turtle = b"".join(describe_turtle(map(tree, range(first, first + 100)), activity))
        yield from (f"{quad} .\n" for quad in ox.parse(turtle, ox.RdfFormat.TURTLE))


def few_repeats() -> Iterator[str]:
    """Each object is new, each subject has two triples, and nothing comes in order."""
    draw = random.Random(2)
    while True:
        subject = f"<http://example.org/sample/{draw.getrandbits(64):016x}>"
        word = f"{draw.getrandbits(96):x}"
        literal = draw.choice(
            [
                f'"{draw.random()}"^^<http://www.w3.org/2001/XMLSchema#double>',
                f'"Größe {word}"@de',
                f'"{word} was \\"checked\\"\\nand passed"',
                f'"{word}"',
            ]
        )
        for value in literal, f"<http://example.org/result/{draw.getrandbits(128):032x}>":
            yield f"{subject} <http://example.org/vocabulary#p{draw.randrange(50)}> {value} .\n"


def _multiply(source: Path, times: int) -> None:
    """Each copy gets nodes and digests of its own."""
    text = source.read_bytes()
    with source.open("wb") as file:
        for copy in range(times):
            own = text.replace(b"file-", b"fil%d-" % copy)
            file.write(own.replace(b'#digestValue> "', b'#digestValue> "%04d' % copy))


def _conversions(what: str, source: Path, target: Path, repeats: int) -> Iterator[Figure]:
    theirs, back = target.with_name("peer.hdt"), target.with_name("back.nt")
    triples = f"{what}, {source.stat().st_size / 1e6:.0f} MB"
    ours = command(ADFMETA, "convert", source, target, repeats=repeats)
    peer = _peer("rdf2hdt", source, theirs, repeats=1)
    yield _time(f"N-Triples to HDT: {triples}", ours, "rdf2hdt", peer)

    with hdt.Reader(target) as reader:
        held = len(reader)
    yield Figure(
        f"peak memory of that: {what}",
        f"{ours.megabytes:.0f} MB",
        f"rdf2hdt {peer.megabytes:.0f} MB" if peer else "",
        f"{ours.megabytes * 1e6 / held:.0f} bytes a triple",
    )
    if peer:
        size, peer_size = target.stat().st_size, theirs.stat().st_size
        yield Figure(
            f"size of the HDT file: {what}",
            f"{size / 1e6:.2f} MB",
            f"rdf2hdt {peer_size / 1e6:.2f} MB",
            f"{size / peer_size - 1:+.3%}",
        )
        theirs.unlink()

    ours = command(ADFMETA, "convert", target, back, repeats=repeats)
    back.unlink()
    peer = _peer("hdt2rdf", target, back, repeats=repeats)
    back.unlink(missing_ok=True)
    yield _time(f"HDT to N-Triples: {what}", ours, "hdt2rdf", peer)


def _peer(name: str, *arguments: Path, repeats: int) -> Cost | None:
    return command(name, *arguments, repeats=repeats) if shutil.which(name) else None


def _time(work: str, ours: Cost, name: str, peer: Cost | None) -> Figure:
    mine = f"{ours.seconds:.2f} s, {ours.megabytes:.0f} MB"
    if peer is None:
        return Figure(work, mine, f"{name} is not on PATH", "")
    ratio = ours.seconds / peer.seconds
    theirs = f"{name} {peer.seconds:.2f} s, {peer.megabytes:.0f} MB"
    return Figure(work, mine, theirs, f"{ratio:.2f} x its time")


def _opening(path: Path) -> Figure:
    rate = path.stat().st_size / seconds(lambda: hdt.Reader(path).close(), repeats=10) / 1e9
    work = "open HDT with all CRCs checked, in-process"
    return Figure(work, f"{rate:.1f} GB/s", "", f"{rate:.1f} GB/s")


def _lookups(path: Path) -> Iterator[Figure]:
    """Each subject is asked for once, in a file that was just opened."""
    with hdt.Reader(path) as reader:
        subjects = random.Random(3).sample(sorted({s for s, _, _ in reader}), LOOKUPS)

    def ours() -> int:
        with hdt.Reader(path) as reader:
            return sum(len(list(reader.search(subject))) for subject in subjects)

    def theirs() -> int:
        # Its quickest way: raw strings, not terms of rdflib.
        document = import_module("hdt").HDTDocument(str(path), True, False)
        return sum(len(list(document.search_triples(each, "", "")[0])) for each in subjects)

    def each(work: Callable[[], int]) -> float:
        return seconds(work) / LOOKUPS * 1e6

    work, mine = "look-up by subject in HDT", each(ours)
    if not find_spec("rdflib_hdt"):
        yield Figure(work, f"{mine:.1f} µs", "rdflib-hdt is not installed", "")
        return
    if ours() != theirs():
        raise RuntimeError("rdflib-hdt finds other triples")
    ratio = mine / (peer := each(theirs))
    result = f"{ratio:.2f} x its time"
    yield Figure(work, f"{mine:.1f} µs", f"rdflib-hdt {peer:.1f} µs", result)
