"""A query's text: its size, its syntax, and whether it uses SERVICE."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._graph.vocabulary import PREFIXES
from adfmeta._limits import MAX_QUERY_TOKENS, MAX_RDF_NESTING

# What reads as a comparison, as in ?a<?b&&?c>1, is not taken for an IRI.
_TOKEN = re.compile(
    r"""(?P<skipped> \#[^\r\n]*+ )
    | (?P<term> "{3}(?:[^"\\]++|\\.|"(?!""))*+"{3} | '{3}(?:[^'\\]++|\\.|'(?!''))*+'{3}
        | "(?:[^"\\\r\n]++|\\.)*+" | '(?:[^'\\\r\n]++|\\.)*+'
        | <(?![=?$(]|[-\d.]+\)|[^<>\s]*?&&)[^<>"{}|^`\0-\x20]*+> )
    | [?$](?P<variable> \w++ )
    | (?P<word> [\w-]*+:(?:[\w:%-]|\\.|\.(?=[\w:%-]))*+ | @?\w++ )
    | (?P<mark> [<>!]= | << | >> | && | \|\| | \^\^ | \S )""",
    re.VERBOSE | re.DOTALL,
)
# The keyword in any case, with any of its letters written as an escape.
_LETTERS = [rf"(?:{c}|\\(?:u|U0000)00(?:{ord(c):x}|{ord(c.upper()):x}))" for c in "service"]
_SERVICE = re.compile(f"({''.join(_LETTERS[:-1])})({_LETTERS[-1]})", re.IGNORECASE)


def check_query(text: str, *, allow_service: bool) -> None:
    """Raise unless `text` is a query, and free of SERVICE where that is not allowed.

    The engine's own parser decides, on a copy in which the word is misspelt wherever it stands.
    That is harmless in a string, name or comment, and a syntax error in place of the keyword.
    """
    error = _syntax_error(_SERVICE.sub(lambda m: m[1] + ("Q" if m[2] == "E" else "q"), text))
    if error is None:
        return
    as_graph = re.sub(
        _SERVICE.pattern + r"(?:\s*silent)?",
        lambda m: "GRAPH" + ("" if text[m.end() : m.end() + 1].strip() else " " * (len(m[0]) - 5)),
        text,
        flags=re.IGNORECASE,
    )
    if as_graph != text:
        error = _syntax_error(as_graph)
    if error is not None:
        raise syntax_problem(error, text)
    if not allow_service:
        raise AdfmetaError(
            "the query uses SERVICE, which sends data to another server",
            "Give --allow-service if you mean that.",
        )


def syntax_problem(error: SyntaxError, text: str) -> AdfmetaError:
    """The error to raise for the engine's complaint about the query `text`."""
    words = [token["word"] for token in tokens_of(text) if token["word"]]
    if {"INSERT", "DELETE", "DROP", "CLEAR", "LOAD"} & {word.upper() for word in words}:
        return AdfmetaError("a query cannot change anything", "Use SELECT, ASK or CONSTRUCT.")
    declared = {words[at + 1] for at, word in enumerate(words[:-1]) if word.upper() == "PREFIX"}
    for prefix, colon, _ in (word.partition(":") for word in words):
        if colon and prefix not in (*PREFIXES, "_") and f"{prefix}:" not in declared:
            return AdfmetaError(
                f"the query uses the prefix {prefix}: without declaring it",
                f"Add a PREFIX line, or use one of {', '.join(PREFIXES)}.",
            )
    place = re.match(r"error at (\d+):(\d+): (.*)", str(error), re.DOTALL)
    if place is None:
        return AdfmetaError(f"the query is not valid SPARQL: {str(error)[:200]}", "Correct it.")
    number, column = int(place[1]), int(place[2])
    near = "".join(text.split("\n")[number - 1 : number])[max(column - 30, 0) : column + 20].strip()
    return AdfmetaError(
        f"the query is not valid SPARQL at line {number}, column {column}, near {near!r}: "
        + " ".join(place[3].split())[:120],
        "Correct it there or just before.",
    )


def _syntax_error(text: str) -> SyntaxError | None:
    try:
        with suppress(RuntimeError):  # such as a function that only the real run has
            ox.Store().query(text, prefixes=PREFIXES)
    except SyntaxError as error:
        return error
    except UnicodeError:
        raise AdfmetaError("the query is not UTF-8", "Save it in the encoding UTF-8.") from None
    return None


def tokens_of(text: str) -> Iterator[re.Match[str]]:
    """The query's tokens, without comments."""
    return (token for token in _TOKEN.finditer(text) if not token["skipped"])


def iris_in(text: str, prefixes: Mapping[str, str] = PREFIXES) -> set[str]:
    """The IRIs that a query names.

    >>> sorted(iris_in("PREFIX x: <urn:x:> ASK { x:a attr:units <urn:b> }"))
    ['urn:adfmeta:attr:units', 'urn:b', 'urn:x:a']
    """
    declared, found = dict(prefixes), set()
    tokens = tokens_of(text)
    for token in tokens:
        prefix, colon, local = (token["word"] or "").partition(":")
        if token[0].upper() == "PREFIX":
            name, namespace = next(tokens, token)[0], next(tokens, token)[0]
            declared[name.removesuffix(":")] = namespace[1:-1]
        elif colon and prefix in declared:
            found.add(declared[prefix] + local.replace("\\", ""))
        elif token["term"] and token[0].startswith("<"):
            found.add(token[0][1:-1])
    return found


def check_size(text: str) -> None:
    """Raise if the query is empty, or so large that the engine's parser might crash on it."""
    if not any(tokens_of(text)):
        raise AdfmetaError("the query is empty", "Start it with SELECT, ASK or CONSTRUCT.")
    depth = count = 0
    in_values = False
    for token in tokens_of(text):
        in_values = (in_values and token[0] != "}") or token[0].upper() == "VALUES"
        depth += (token[0] in ("{", "(", "[", "<<")) - (token[0] in ("}", ")", "]", ">>"))
        count += not in_values
        if depth > MAX_RDF_NESTING or count > MAX_QUERY_TOKENS:
            raise AdfmetaError(
                f"the query nests over {MAX_RDF_NESTING} brackets, or has over "
                f"{MAX_QUERY_TOKENS} words",
                "Put long lists of terms in a VALUES block.",
            )
