"""A query's text: its syntax, whether it uses SERVICE, and where its variables get their values."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._limits import MAX_QUERY_TOKENS, MAX_RDF_NESTING
from adfmeta.graph._namespaces import PREFIXES, XSD

BOUND_VALUE = "urn:adfmeta:bound:"

_KIND = (
    'IF(isLiteral({0}), IF(isNumeric({0}) && {0} = {0}, "2",'
    ' CONCAT(STR(DATATYPE({0})), LANG({0}))), IF(isBlank({0}), "0", "1"))'
)
_BY_TEXT = "IF(DATATYPE({0}) = {3} && DATATYPE({1}) = {3}, STR({0}) {2} STR({1}), 1/0)"
_TOKEN = re.compile(
    r"""(?P<skipped> \#[^\r\n]*+ )
    | (?P<term> "{3}(?:[^"\\]++|\\.|"(?!""))*+"{3} | '{3}(?:[^'\\]++|\\.|'(?!''))*+'{3}
        | "(?:[^"\\\r\n]++|\\.)*+" | '(?:[^'\\\r\n]++|\\.)*+' | <[^<>"{}|^`\0-\x20]*+> )
    | [?$](?P<variable> \w++ )
    | (?P<word> [\w-]*+:(?:[\w:%-]|\\.|\.(?=[\w:%-]))*+ | @?\w++ )
    | (?P<mark> \S )""",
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
    if not any(_tokens(text)):
        raise AdfmetaError("the query is empty", "Start it with SELECT, ASK or CONSTRUCT.")
    _check_size(text)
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
    words = [token["word"] for token in _tokens(text) if token["word"]]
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


def _tokens(text: str) -> Iterator[re.Match[str]]:
    return (token for token in _TOKEN.finditer(text) if not token["skipped"])


def _check_size(text: str) -> None:
    depth = count = 0
    in_values = False
    for token in _tokens(text):
        in_values = (in_values and token[0] != "}") or token[0].upper() == "VALUES"
        depth += (token[0] in "{([") - (token[0] in "})]")
        count += not in_values
        if depth > MAX_RDF_NESTING or count > MAX_QUERY_TOKENS:
            raise AdfmetaError(
                f"the query nests over {MAX_RDF_NESTING} brackets, or has over "
                f"{MAX_QUERY_TOKENS} words",
                "Put long lists of terms in a VALUES block.",
            )


def with_binary_equality(text: str) -> str:
    """Let = and != compare digests.

    To SPARQL, two different values of xsd:base64Binary are neither equal nor unequal but an error,
    so a filter for what has changed would select nothing.
    """
    tokens = list(_tokens(text))
    edits: list[tuple[int, str]] = []
    for at, token in enumerate(tokens):
        if token[0] != "=" or at < 2:
            continue
        is_negated = tokens[at - 1][0] == "!"
        left = _operand(reversed(tokens[: at - is_negated]), ")")[::-1]
        right = _operand(tokens[at + 1 :], "(")
        if left and right:
            a, b = (text[side[0].start() : side[-1].end()] for side in (left, right))
            other = _BY_TEXT.format(a, b, "!=" if is_negated else "=", f"<{XSD}base64Binary>")
            edits += [(left[0].start(), " COALESCE("), (right[-1].end(), f", {other}) ")]
    return _inserted(text, edits)


def _operand(tokens: Iterable[re.Match[str]], opening: str) -> list[re.Match[str]]:
    """The tokens up to the end of one side of a comparison, or none if it cannot be binary."""
    found: list[re.Match[str]] = []
    depth = 0
    for token in tokens:
        word = token[0].upper()
        if depth == 0 and word != opening and word in (*"(),;&|", "AS", "DISTINCT"):
            is_constant = len(found) == 1 and not found[0]["variable"]
            return [] if is_constant else found
        if word in "{}" or (depth == 0 and word in "<>=!+-*/"):
            break
        depth += 0 if word not in "()" else 1 if word == opening else -1
        found.append(token)
    return []


def _inserted(text: str, edits: list[tuple[int, str]]) -> str:
    for start, new in sorted(edits, reverse=True):
        text = text[:start] + new + text[start:]
    return text


def with_total_order(text: str) -> str:
    """Sort by kind of term before each ORDER BY condition.

    The engine compares 9 with 10 as numbers, but either with "5" as text, and aborts the whole
    process when its sort notices the circle.
    """
    edits: list[tuple[int, str]] = []
    condition: list[re.Match[str]] | None = None
    depth, previous = 0, ""
    for token in _tokens(text):
        word = token[0].upper()
        if (previous, word) == ("ORDER", "BY"):
            condition, depth = [], 0
        elif word in ("{", "}", "LIMIT", "OFFSET", "VALUES"):
            condition = None
        elif condition is not None:
            condition.append(token)
            depth += (word == "(") - (word == ")")
            if depth == 0 and (word == ")" or token["variable"]):
                first = condition[0]
                direction = first[0] if first[0].upper() in ("ASC", "DESC") else ""
                value = text[first.start() + len(direction) : token.end()]
                edits.append((first.start(), f" {direction}({_KIND.format(value)}) "))
                condition = []
        previous = word
    return _inserted(text, edits)


@dataclass
class _Group:
    """What stands between two braces, or the whole query. Only a pattern can hold a BIND."""

    start: int
    is_pattern: bool = True
    is_query: bool = False
    end: int = 0
    where: "_Group | None" = None
    keyword: str = ""
    parentheses: int = 0
    mentions: set[str] = field(default_factory=set)
    wanted: set[str] = field(default_factory=set)


def with_bindings(text: str, names: Collection[str]) -> tuple[str, set[str]]:
    """Bind each name to a call of the function BOUND_VALUE + name, in each group that uses it.

    The values themselves never enter the text. The engine's own substitution is left for the
    names returned, as it wants a variable projected and silently misses one in a subquery.
    """
    groups = [_Group(0, is_query=True)]
    stack = groups.copy()
    edits: list[tuple[int, int, str]] = []
    unused = set(names)
    for token in _tokens(text):
        group, word, name = stack[-1], (token["word"] or "").upper(), token["variable"]
        if name in names:
            unused.discard(name)
            if group.keyword == "HAVING":  # which sees only the variables that are grouped by
                edits.append((*token.span(), f"<{BOUND_VALUE}{name}>()"))
            else:
                next(g for g in reversed(stack) if g.is_pattern).mentions.add(name)
        elif word == "SELECT":
            group.is_query = True
        elif word in ("CONSTRUCT", "VALUES", "SERVICE", "HAVING", "ORDER"):
            group.keyword = word
        elif token[0] in "()":
            group.parentheses += 1 if token[0] == "(" else -1
        elif token[0] == "{":
            is_other = group.keyword in ("CONSTRUCT", "VALUES", "SERVICE")
            inner = _Group(token.end(), group.is_pattern and not is_other)
            if group.is_query and inner.is_pattern and not group.parentheses:
                group.where = inner
            group.keyword = "" if is_other else group.keyword
            groups.append(inner)
            stack.append(inner)
        elif token[0] == "}" and len(stack) > 1:
            stack.pop().end = token.start()
    if unused:
        raise AdfmetaError(f"the query has no variable ?{min(unused)} to bind", "Check its name.")
    for group in groups:
        if not group.is_query:
            group.wanted |= group.mentions
        elif group.where:
            group.where.wanted |= group.mentions
        if group.wanted:
            binds = "".join(f" BIND(<{BOUND_VALUE}{n}>() AS ?{n}) " for n in sorted(group.wanted))
            edits.append((group.start, group.start, binds + "{" * group.is_query))
            edits.append((group.end, group.end, "}" * group.is_query))
    for start, end, new in sorted(edits, reverse=True):
        text = text[:start] + new + text[end:]
    return text, set() if groups[0].where else groups[0].mentions
