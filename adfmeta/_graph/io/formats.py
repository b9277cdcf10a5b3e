"""The RDF syntaxes, by name, extension or content."""

import os
import re
from typing import NamedTuple

from adfmeta._errors import AdfmetaError
from adfmeta._output import StrPath


class Format(NamedTuple):
    """One syntax of RDF. `label` is its name in messages."""

    name: str
    label: str
    media_type: str
    extensions: tuple[str, ...]
    has_graphs: bool = False


TURTLE = Format("turtle", "Turtle", "text/turtle", ("ttl", "turtle"))
N_TRIPLES = Format("ntriples", "N-Triples", "application/n-triples", ("nt", "ntriples"))
N_QUADS = Format("nquads", "N-Quads", "application/n-quads", ("nq", "nquads"), True)
TRIG = Format("trig", "TriG", "application/trig", ("trig",), True)
JSON_LD = Format("jsonld", "JSON-LD", "application/ld+json", ("jsonld", "json"), True)
RDF_XML = Format("rdfxml", "RDF/XML", "application/rdf+xml", ("rdf", "xml", "owl", "rdfxml"))
HDT = Format("hdt", "HDT", "application/vnd.hdt", ("hdt",))
FORMATS = (TURTLE, N_TRIPLES, N_QUADS, TRIG, JSON_LD, RDF_XML, HDT)

FORMAT_NAMES = ", ".join(format.name for format in FORMATS)
_BY_EXTENSION = {extension: format for format in FORMATS for extension in format.extensions}

_XML = re.compile(rb"\s*<(?:\?xml|!--|!DOCTYPE|[\w.:-]+\s+[\w.:-]+\s*=)")
_JSON = re.compile(rb'\s*(?:\[\s*)?\{\s*["}]|\s*\[\s*\]\s*\Z')
_TERM = rb'(?:<[^<>\s]*+>|_:\S++|"(?:[^"\\\n]++|\\.)*+"(?:\^\^<[^<>\s]*+>|@[\w-]++)?)[ \t]*+'
_QUAD = re.compile(rb"^[ \t]*+(?:" + _TERM + rb"){4}\.", re.MULTILINE)
_STATEMENT = re.compile(rb"(?:\s++|#[^\r\n]*+)*+(?:" + _TERM + rb"){3,4}\.")
_TURTLE = re.compile(
    rb"\s*(?:#|@prefix\s|@base\s|(?i:prefix|base)\s|_:|<[^<>\s]*+>\s*(?:<[^<>\s]*+>\s*[<\"_]|a\s))"
)


def format_named(name: str | Format) -> Format:
    """The format for a name, an extension or a media type, in any usual spelling.

    >>> format_named("JSON-LD").name, format_named(".nt").name
    ('jsonld', 'ntriples')
    """
    if isinstance(name, Format):
        return name
    by_media_type = {format.media_type: format for format in FORMATS}
    format = _BY_EXTENSION.get(re.sub(r"[-_/. ]", "", name.lower())) or by_media_type.get(name)
    if format is None:
        raise AdfmetaError(f"unknown RDF format {name!r}", f"Use one of {FORMAT_NAMES}.")
    return format


def format_by_extension(path: StrPath) -> Format | None:
    """The format that a file's name claims, also before .gz, or None."""
    name = os.fspath(path).lower().removesuffix(".gz")
    return _BY_EXTENSION.get(os.path.splitext(name)[1][1:])


def format_by_content(head: bytes, claimed: Format | None = None) -> Format:
    """The format of a document that starts with `head`, and whose extension says `claimed`.

    An extension stands unless the content is plainly of another family. TriG stands for Turtle
    and N-Quads for N-Triples, as each reads the other.
    """
    for format, found in (
        (HDT, head.startswith(b"$HDT")),
        (RDF_XML, _XML.match(head)),
        (JSON_LD, _JSON.match(head)),
    ):
        if found:
            return format
    if claimed in (RDF_XML, JSON_LD) and _TURTLE.match(head):  # .owl is used for any syntax
        claimed = None
    return claimed or (N_QUADS if _STATEMENT.match(head) and _QUAD.search(head) else TRIG)


def output_format(output: StrPath, format: str | Format | None = None) -> Format:
    """`format` if given, else Turtle for "-", else what the extension says."""
    if format is not None:
        return format_named(format)
    found = TURTLE if os.fspath(output) in ("-", "/dev/stdout") else format_by_extension(output)
    if found is None:
        endings = ", ".join(f".{format.extensions[0]}" for format in FORMATS)
        raise AdfmetaError(
            f"the name {os.fspath(output)} does not tell which RDF format to write",
            f"End it in one of {endings}, with .gz after it to compress.",
        )
    return found
