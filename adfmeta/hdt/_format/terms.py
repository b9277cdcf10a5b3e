"""Terms as HDT stores them, with nothing escaped: `iri`, `_:label`, `"text"`, `"text"@lang` and
`"text"^^<iri>`."""

import re
import sys

from adfmeta._errors import AdfmetaError

XSD_STRING = "^^<http://www.w3.org/2001/XMLSchema#string>"

# What follows the last quote. Some writers leave the brackets off a datatype.
_SUFFIX = re.compile(r"@([a-zA-Z]+(?:--?[a-zA-Z0-9]+)*)|\^\^<(.*)>|\^\^([^<].*)|", re.DOTALL)


def split_literal(term: str) -> tuple[str, str | None, str | None] | None:
    """Text, language and datatype, or None if the literal is malformed.

    >>> split_literal('"say "hi"@en"@de')
    ('say "hi"@en', 'de', None)
    """
    end = term.rfind('"')
    suffix = _SUFFIX.fullmatch(term, end + 1)
    if end < 1 or not suffix:
        return None
    return term[1:end], suffix[1], suffix[3] or suffix[2]


def plain(term: str) -> str:
    """The shorter of the two spellings of a string."""
    return term.removesuffix(XSD_STRING) if term.startswith('"') else term


def shorten(term: str) -> str:
    """A term for a message: quoted, and cut if it is long."""
    return repr(term if len(term) <= 100 else f"{term[:60]}...{term[-37:]}")


def triple_term_error(term: object) -> AdfmetaError:
    """The error for a triple that stands as a term."""
    return AdfmetaError(
        f"HDT cannot store a triple as a term (RDF-star): {shorten(str(term))}",
        "Write Turtle or N-Triples instead.",
    )


def spelling(term: object) -> str:
    """An HDT string as it is, or the one for a term of rdflib."""
    if type(term) is str:
        return term
    if isinstance(term, tuple):
        raise triple_term_error(term)
    # Whoever holds a term of rdflib has imported it.
    rdflib = sys.modules.get("rdflib.term")
    if rdflib is None or not isinstance(term, rdflib.Node):
        if isinstance(term, str):
            return str(term)
    elif isinstance(term, rdflib.Literal):
        if term.language:
            return f'"{term!s}"@{term.language}'
        return f'"{term!s}"' if term.datatype is None else f'"{term!s}"^^<{term.datatype!s}>'
    elif isinstance(term, rdflib.BNode):
        return f"_:{term!s}"
    elif isinstance(term, rdflib.URIRef) and not term.startswith(('"', "_:")):
        return str(term)
    raise AdfmetaError(
        f"{repr(term)[:100]} is not an IRI, a blank node or a literal",
        "Give terms of rdflib, or strings as HDT spells them.",
    )
