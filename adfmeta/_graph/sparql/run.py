"""Runs a checked query on a store."""

import re
from collections.abc import Callable, Mapping
from datetime import date
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._graph.sparql.bindings import BOUND_VALUE, with_bindings
from adfmeta._graph.sparql.result import Rows
from adfmeta._graph.sparql.rewrite import rewritten, with_floats
from adfmeta._graph.sparql.syntax import check_query, check_size, iris_in, syntax_problem, tokens_of
from adfmeta._graph.sparql.terms import term_for
from adfmeta._graph.stores.embedded import graphs_of, has_copies, is_growing
from adfmeta._graph.vocabulary import ADFMETA, PREFIXES, XSD

if TYPE_CHECKING:
    from adfmeta._graph.stores.endpoint import Endpoint

Queried: TypeAlias = "ox.Store | Endpoint"
Functions = Mapping[ox.NamedNode, Callable[..., Any]]


class Query:
    """Made before any source is read, so that a mistake in it shows at once."""

    def __init__(
        self,
        text: str,
        values: Mapping[str, object],
        *,
        allow_service: bool = False,
        is_ours: bool = False,
    ) -> None:
        """A query that `is_ours` needs no checks, and none of the edits of `rewrite`."""
        self._terms = {name: term_for(value) for name, value in values.items()}
        days = {name: value for name, value in values.items() if type(value) is date}
        has_time = any(isinstance(value, date) for value in values.values())
        text = text.removeprefix("\ufeff")
        check_size(text)
        self._text, self._left, matched = with_bindings(text, self._terms)
        self._plain_text = self._text
        self._functions: Functions = {}
        if not is_ours:
            self._check_and_rewrite(text, allow_service, has_time)
        self.iris = iris_in(text) | {
            t.value for t in self._terms.values() if type(t) is ox.NamedNode
        }
        self._words = {token[0].upper() for token in tokens_of(text)}
        self.shows_datatypes = not self._words.isdisjoint(("CONSTRUCT", "DESCRIBE", "DATATYPE"))
        self._matched_days = {name: day for name, day in days.items() if name in matched}

    def _check_and_rewrite(self, original: str, allow_service: bool, has_time: bool) -> None:
        try:
            check_query(self._text, allow_service=allow_service)
        except AdfmetaError as error:
            check_query(original, allow_service=allow_service)  # tells the place of a plain mistake
            raise AdfmetaError(
                f"cannot bind {', '.join(self._terms)} in this query",
                "Bind only variables to which the query itself assigns no value.",
            ) from error
        try:
            self._text, self._functions = rewritten(self._text, with_days=has_time)
            check_query(self._text, allow_service=allow_service)
        except (AdfmetaError, LookupError, ValueError) as error:
            raise AdfmetaError(
                "the comparisons, GROUP_CONCAT or ORDER BY of this query cannot be made safe",
                "Put spaces around operators, and write keywords without escapes.",
            ) from error

    def portable_text(self, terms: Mapping[str, Any] | None = None) -> str:
        """The query for any engine: with our prefixes and the bound values, and without edits."""
        terms = terms or self._terms
        used = {word.partition(":")[0].lower() for word in self._words if ":" in word}
        prefixes = "".join(f"PREFIX {p}: <{PREFIXES[p]}>\n" for p in PREFIXES if p in used)
        text = re.sub(rf"<{BOUND_VALUE}(\w+)>\(\)", lambda m: f"({terms[m[1]]})", self._plain_text)
        if left := sorted(self._left):
            text += f"\nVALUES (?{' ?'.join(left)}) {{ ({' '.join(str(terms[n]) for n in left)}) }}"
        return prefixes + text

    def _answer(self, store: Queried, functions: Functions) -> Any:
        terms = dict(self._terms)
        for name, day in self._matched_days.items():
            # A pattern matches one term. The day is an xsd:date, unless only its start is there.
            as_date = ox.Literal(day.isoformat(), datatype=ox.NamedNode(XSD + "date"))
            if holds(store, None, as_date) or not holds(store, None, terms[name]):
                terms[name] = as_date
        has_from = "FROM" in self._words
        if not isinstance(store, ox.Store):
            gives_triples = not self._words.isdisjoint(("CONSTRUCT", "DESCRIBE"))
            return store.query(
                self.portable_text(terms), gives_triples=gives_triples, has_from=has_from
            )
        graphs: dict[str, Any] = {}
        if not has_from and any(map(is_growing, store.named_graphs())):
            graphs["named_graphs"] = graphs_of(store)
            graphs["default_graph"] = ox.DefaultGraph() if has_copies(store) else graphs_of(store)
        constants = {ox.NamedNode(BOUND_VALUE + n): partial(terms.get, n) for n in terms}
        return store.query(
            with_floats(self._text, lambda name, value: holds(store, ox.NamedNode(name), value)),
            prefixes=PREFIXES,
            substitutions={ox.Variable(name): terms[name] for name in self._left},
            custom_functions={**self._functions, **constants, **functions},
            **graphs,
        )

    def run(self, store: Queried, functions: Functions | None = None) -> Rows:
        """The answer on `store`, with these custom `functions`. Raises if the query fails."""
        try:
            answer = self._answer(store, functions or {})
            if isinstance(answer, ox.QueryBoolean):
                return Rows("ASK", ("answer",), [(ox.Literal(bool(answer)),)])
            if not isinstance(answer, ox.QuerySolutions):
                triples = [tuple(triple) for triple in dict.fromkeys(answer)]
                return Rows("CONSTRUCT", ("subject", "predicate", "object"), triples)
            columns = tuple(variable.value for variable in answer.variables)
            return Rows("SELECT", columns, [tuple(row) for row in answer])
        except SyntaxError as error:
            raise syntax_problem(error, self._text) from error
        except (RuntimeError, OSError, ValueError) as error:
            needs_data = any(ADFMETA + name in str(error) for name in ("recompute", "matches"))
            raise AdfmetaError(
                f"the query failed: {str(error)[:300]}",
                "Give --data with the file or folder that the graph describes."
                if needs_data
                else "Check the functions, services and stores that it uses.",
            ) from error


def ask(store: Queried, text: str, values: Mapping[str, object] | None = None) -> Rows:
    """The answer to a query of our own."""
    return Query(text, values or {}, is_ours=True).run(store)


def holds(store: Queried, predicate: Any, value: Any) -> bool:
    """Whether the store has a statement with this predicate and value. None stands for any."""
    if not isinstance(store, ox.Store):
        return bool(store.query(f"ASK {{ ?s {predicate or '?p'} {value or '?o'} }}"))
    return next(store.quads_for_pattern(None, predicate, value), None) is not None
