"""Runs a checked query on a store."""

from collections.abc import Callable, Mapping
from datetime import date
from functools import partial
from typing import Any

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._graph.sparql.bindings import BOUND_VALUE, with_bindings
from adfmeta._graph.sparql.result import Rows
from adfmeta._graph.sparql.rewrite import rewritten, with_floats
from adfmeta._graph.sparql.syntax import check_query, check_size, iris_in, syntax_problem, tokens_of
from adfmeta._graph.sparql.terms import term_for
from adfmeta._graph.vocabulary import ADFMETA, PREFIXES, XSD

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
        self._functions: Functions = {}
        if not is_ours:
            self._check_and_rewrite(text, allow_service, has_time)
        self.iris = iris_in(text) | {
            t.value for t in self._terms.values() if type(t) is ox.NamedNode
        }
        words = {token[0].upper() for token in tokens_of(text)}
        self.shows_datatypes = not words.isdisjoint(("CONSTRUCT", "DESCRIBE", "DATATYPE"))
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

    def run(self, store: ox.Store, functions: Functions | None = None) -> Rows:
        """The answer on `store`, with these custom `functions`. Raises if the query fails."""
        terms = dict(self._terms)
        for name, day in self._matched_days.items():
            # A pattern matches one term. The day is an xsd:date, unless only its start is there.
            as_date = ox.Literal(day.isoformat(), datatype=ox.NamedNode(XSD + "date"))
            if holds(store, None, as_date) or not holds(store, None, terms[name]):
                terms[name] = as_date
        constants = {ox.NamedNode(BOUND_VALUE + n): partial(terms.get, n) for n in terms}
        text = with_floats(self._text, lambda name, value: holds(store, ox.NamedNode(name), value))
        try:
            answer = store.query(
                text,
                prefixes=PREFIXES,
                substitutions={ox.Variable(name): terms[name] for name in self._left},
                custom_functions={**self._functions, **constants, **(functions or {})},
            )
            if isinstance(answer, ox.QueryBoolean):
                return Rows("ASK", ("answer",), [(ox.Literal(bool(answer)),)])
            if isinstance(answer, ox.QueryTriples):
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


def ask(store: ox.Store, text: str, values: Mapping[str, object] | None = None) -> Rows:
    """The answer to a query of our own."""
    return Query(text, values or {}, is_ours=True).run(store)


def holds(store: ox.Store, predicate: Any, value: Any) -> bool:
    """Whether the store has a statement with this predicate and value. None stands for any."""
    return next(store.quads_for_pattern(None, predicate, value), None) is not None
