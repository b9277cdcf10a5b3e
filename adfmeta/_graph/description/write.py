"""A description as Turtle. Plain string formatting keeps this quick, and free of RDF libraries.

The text has a fixed layout, which `own_turtle` relies on. Each file starts at an `@prefix file:`
line. All that a check of its bytes does not need stands between two comment lines. The list of the
files follows the last one, and the last line is a comment with the digest of the text.
"""

import json
import posixpath
import re
from collections.abc import Iterable, Iterator, Mapping
from hashlib import sha256
from itertools import chain, count, takewhile
from typing import NamedTuple

from adfmeta._digest.tree import Tree
from adfmeta._graph.description.fingerprint import (
    Settings,
    content_id,
    description_fingerprint,
    file_iri,
    identify,
)
from adfmeta._graph.description.write_file import (
    FileWriter,
    ListedFile,
    Piece,
    literals,
    run_pieces,
    said,
)
from adfmeta._graph.io.turtle import checked_base, literal, prefix_lines
from adfmeta._graph.run import Run, run_id

LIST_START = b"\n# the list of files\n"
TEXT_DIGEST = b"\n# SHA-256 of the text above: "

_REMEMBERED = 1 << 15  # shared nodes; one that was forgotten is written again, which is harmless
_CHUNK = 1 << 16  # characters
_PREFIXES = (
    *("adf-audit", "adf-hash", "adfmeta", "attr", "dcat", "dct", "hdf", "lc-hash", "member"),
    *("prov", "rdf", "rdfs", "xsd"),
)
_COINED = ("attribute", "description", "dimension", "method", "run")


class TurtleFragment(NamedTuple):
    """One file's Turtle with its run, made apart from the rest of a description."""

    part: ListedFile
    pieces: list[Piece]


def fragment_of(tree: Tree, run: Run, base: str | None) -> TurtleFragment:
    """The Turtle of one file, for a `describe_turtle` with the same `base`."""
    writer = FileWriter(tree, run_id(run), checked_base(base))
    return TurtleFragment(writer.part, [*run_pieces(run), *writer.pieces()])


def version_iri(tree: Tree, base: str | None) -> str:
    """The IRI that a description gives `tree`. A fragment has it as `part.file`."""
    return file_iri(checked_base(base), tree.name, identify(tree)[0])


def pack(fragment: TurtleFragment) -> bytes:
    """A fragment as JSON, to be stored."""
    return json.dumps(fragment, separators=(",", ":")).encode()


def unpack(packed: bytes) -> TurtleFragment:
    """The fragment that `pack` was given. Raises ValueError or TypeError for other bytes."""
    part, pieces = json.loads(packed)
    return TurtleFragment(ListedFile(*part), pieces)


def describe_turtle(
    files: Iterable[Tree | TurtleFragment],
    run: Run,
    base: str | None = None,
    settings: Settings | None = None,
    *,
    kept_parts: Iterable[ListedFile] = (),
    kept_text: Iterable[bytes] = (),
) -> Iterator[bytes]:
    """The description of `files`, in chunks. Only one file is held at a time.

    An update also lists the files of `kept_parts`, and may open with their text.
    """
    pieces = _pieces(files, run, checked_base(base), settings or Settings(), list(kept_parts))
    return _with_digest(chain(kept_text, _chunks(pieces)))


def _with_digest(chunks: Iterable[bytes]) -> Iterator[bytes]:
    digest = sha256()
    for chunk in chunks:
        digest.update(chunk)
        yield chunk
    yield TEXT_DIGEST + f"{digest.hexdigest()}\n".encode()


def _chunks(pieces: Iterable[Piece]) -> Iterator[bytes]:
    """The text of `pieces`, with each shared one only once."""
    written: set[str] = set()
    chunk = ""
    for shared, text in pieces:
        if shared in written:
            continue
        if len(written) > _REMEMBERED:
            written.clear()
        if shared:
            written.add(shared)
        chunk += text
        if len(chunk) > _CHUNK:
            yield chunk.encode()
            chunk = ""
    yield chunk.encode()


def _pieces(
    files: Iterable[Tree | TurtleFragment],
    run: Run,
    base: str,
    settings: Settings,
    parts: list[ListedFile],
) -> Iterator[Piece]:
    coined = "".join(f"@prefix {kind}: <{base}{kind}-> .\n" for kind in _COINED)
    yield "", prefix_lines(*_PREFIXES) + coined
    yield from run_pieces(run)
    for file in files:
        if isinstance(file, Tree):
            writer = FileWriter(file, run_id(run), base)
            parts.append(writer.part)
            yield from writer.pieces()
        else:
            parts.append(file.part)
            yield from file.pieces
    yield from (("", text) for text in _list_of_files(parts, run_id(run), settings))


def _list_of_files(parts: list[ListedFile], run: str, settings: Settings) -> Iterator[str]:
    """It ends in what its fingerprint covers, so that any cut shows."""
    lines = {part.record: part.line for part in parts}
    fingerprint = description_fingerprint(run, settings, lines.values())
    name = f"description:{content_id(fingerprint, *sorted(lines))}"
    statements = [
        "a adfmeta:Description",
        f"prov:wasGeneratedBy run:{run}",
        f'adfmeta:descriptionFingerprint "{fingerprint}"',
        *literals("adfmeta:excludes", settings.excludes),
    ]
    if settings.folder:
        statements.append(f"adfmeta:folderName {literal(settings.folder)}")
    if settings.follow_links:
        statements.append("adfmeta:followsLinks true")
    yield LIST_START.decode() + said(name, statements)
    linking = [part for part in parts if part.links]
    files = {part.name: part.file for part in parts} if linking else {}
    for part in linking:
        for node, stored in part.links:
            for target in _targets(part.name, stored, settings.folder, files):
                yield f"<{node}> adfmeta:leadsTo <{target}> .\n"
    for record in sorted(lines):
        yield f"{name} dct:hasPart <{record}> .\n"


def _targets(name: str, stored: str, folder: str, files: Mapping[str, str]) -> list[str]:
    """The IRIs of the described files that the file `name` means by the path `stored`."""
    beside, path = posixpath.dirname(name), stored.replace("\\", "/")
    places = [posixpath.join(beside, path)]
    if re.match("/|[A-Za-z]:", path):
        # A description knows only the last name of its folder. Failing that, as libhdf5 does.
        places = re.findall(f"(?=/{re.escape(folder)}/(.*))", path)
        places.append(posixpath.join(beside, posixpath.basename(path)))
    for place in map(posixpath.normpath, places):
        found = [place] if place in files else []
        if not found and "%b" in place:  # a virtual dataset's series of files, numbered from 0
            series = (place.replace("%b", str(number)) for number in count())
            found = list(takewhile(files.__contains__, series))
        if found:
            return [files[each] for each in found]
    return []
