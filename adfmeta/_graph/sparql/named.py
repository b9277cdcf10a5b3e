"""The queries that ship in queries/. Their opening comments say what they read and take."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta._graph.io.turtle import checked_base
from adfmeta._graph.sparql.overdue import overdue_files
from adfmeta._graph.sparql.result import Rows
from adfmeta._graph.sparql.run import Queried, ask, holds
from adfmeta._graph.sparql.terms import term_for, time_for
from adfmeta._graph.vocabulary import ADFMETA

_FOLDER = Path(__file__).with_name("queries")
TIMES = ("since", "until")
_CLASSES = {"description": "File", "history": "HistoryEntry"}
# Whether `changes` has, for each file, a description to compare with.
_COMPARABLE = """
SELECT ?path (SUM(?weight) >= 2 AS ?comparable)
WHERE {
  ?any adfmeta:describedIn/prov:startedAtTime ?time ; adfmeta:path ?path .
  FILTER (!BOUND(?file) || STR(?path) = STR(?file))
  BIND (IF(BOUND(?until) && ?time > ?until, 0,
    IF(BOUND(?since), IF(?time <= ?since, 2, 0), 1)) AS ?weight)
}
GROUP BY ?path
ORDER BY STR(?path)
"""
_HAS_OLD_LINKS = """ASK {
  ?link adfmeta:target ?target ; adfmeta:inFile/adfmeta:formatVersion ?format
  FILTER (?format < 3 && NOT EXISTS { ?link adfmeta:leadsTo [] }
    && CONTAINS(STR(?target), "::"))
}"""
_PATH = ox.NamedNode(ADFMETA + "path")


class NamedQuery(NamedTuple):
    """`takes` maps each variable that may be bound to whether it must be."""

    name: str
    summary: str
    takes: dict[str, bool]
    reads: list[str]
    text: str

    def arguments(self, given: Mapping[str, object]) -> dict[str, object]:
        """Checked and typed: a value of the wrong type would match nothing, like good news."""
        for name in given:
            if name not in self.takes:
                takes = ", ".join(self.takes) or "nothing"
                raise AdfmetaError(f"{self.name} does not take {name}", f"It takes {takes}.")
        for name, is_needed in self.takes.items():
            if is_needed and name not in given:
                example = "2026-03-31" if name in TIMES else "VALUE"
                raise AdfmetaError(f"{self.name} needs {name}", f"Give --bind {name}={example}.")
        values: dict[str, object] = {name: str(value) for name, value in given.items()}
        values |= {name: time_for(name, given[name]) for name in TIMES if name in given}
        if "file" in given:
            values["file"] = str(given["file"]).removeprefix("./")
        if "base" in given:
            values["base"] = checked_base(str(given["base"]))
        return values

    def completed(self, result: Rows, sources: Sequence[object]) -> Rows:
        """The answer, from what the query's text gave on `sources`."""
        if self.name != "not-verified-since":
            return result
        return overdue_files(result, [s for s in sources if isinstance(s, str | os.PathLike)])

    def lacks(self, store: Queried, values: Mapping[str, object], is_answered: bool) -> list[str]:
        """Notes on what the sources lack, so that an empty answer is not taken for good news."""
        kinds = (ask(store, f"ASK {{ ?s a adfmeta:{_CLASSES[kind]} }}") for kind in self.reads)
        if not is_answered and not any(kinds):
            return [f"the sources hold no {' or '.join(self.reads)}, which {self.name} asks about"]
        if self.name == "changes":
            files = ask(store, _COMPARABLE, values)
            is_answered = bool(files)
            if alone := [row.path for row in files if not row.comparable]:
                more = f" and {len(alone) - 1:,} more" if alone[1:] else ""
                return [f"not compared, for want of a description early enough: {alone[0]}{more}"]
        if self.name == "affected-by":
            if is_answered and ask(store, _HAS_OLD_LINKS):
                return ["a description before format 3 shows only what depends directly"]
            is_answered = is_answered or holds(store, _PATH, term_for(values["file"]))
        if "file" in values and not is_answered:
            return [f"the sources hold no {self.reads[0]} of a file {values['file']}"]
        return []


def named_queries() -> list[NamedQuery]:
    """All the queries that ship, by name."""
    return [_read(path) for path in sorted(_FOLDER.glob("*.rq"))]


def named_query(name: str) -> NamedQuery:
    """The query of this name. Raises if there is none."""
    known = {query.name: query for query in named_queries()}
    found = known.get(name.lower().replace("_", "-"))
    if found is None:
        raise AdfmetaError(f"no query is named {name!r}", f"Use one of {', '.join(known)}.")
    return found


def _read(path: Path) -> NamedQuery:
    text = path.read_text("utf-8")
    takes = {name: how == "needs" for how, name in re.findall(r"(?m)^# (needs|takes) (\w+):", text)}
    summary, reads = re.findall(r"# (.*)\n# reads: (.*)", text)[0]
    return NamedQuery(path.stem, summary, takes, reads.split(", "), text)
