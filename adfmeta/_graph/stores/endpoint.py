"""A client of the SPARQL 1.1 Protocol, which `Query.run` takes in place of a store."""

import re
from typing import Any

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._graph.stores.embedded import SENT_PARTS, SHARED_GRAPH
from adfmeta._graph.stores.http import StoreServer

_ACCEPTED = {False: "application/sparql-results+json", True: "application/n-triples, text/turtle"}
_LACKS_EXPORTS = f"""ASK {{ {{ SELECT * {{ GRAPH <{SHARED_GRAPH}> {{ ?s ?p ?o }} }} LIMIT 1 }}
    FILTER NOT EXISTS {{ ?s ?p ?o }} }}"""


class Endpoint(StoreServer):
    """Where the server's default graph is empty or lacks our exports, its named ones stand in."""

    service = "SPARQL query service"

    def choose_graphs(self) -> None:
        """Ask the server how it keeps its graphs, unless the URL names some."""
        self._graphs: dict[str, list[str]] = {}
        if re.search("graph", str(self._url.params)):
            return
        if not self.query("ASK { ?s ?p ?o }") or self.query(_LACKS_EXPORTS):
            names = (row[0] for row in self.query("SELECT DISTINCT ?g { GRAPH ?g {} }"))
            iris = [n.value for n in names if type(n) is ox.NamedNode and n.value != SENT_PARTS]
            self._graphs = {"default-graph-uri": iris, "named-graph-uri": iris}

    def query(self, text: str, *, gives_triples: bool = False, has_from: bool = False) -> Any:
        """The answer as pyoxigraph gives it, but triples as a list. Raises if there is none."""
        form = {"query": text, **({} if has_from else self._graphs)}
        response = self._send("POST", self._url, {"Accept": _ACCEPTED[gives_triples]}, data=form)
        if response.status_code != 200:
            raise self._refusal(response)
        if "X-SPARQL-MaxRows" in response.headers or "X-SQL-State" in response.headers:  # Virtuoso
            raise AdfmetaError(
                f"{self.name} cut its answer short", "Raise its limits, or ask less."
            )
        try:
            if gives_triples:
                return [quad.triple for quad in ox.parse(response.content, ox.RdfFormat.TURTLE)]
            return ox.parse_query_results(response.content, ox.QueryResultsFormat.JSON)
        except SyntaxError as error:
            raise self._misread(error) from None
