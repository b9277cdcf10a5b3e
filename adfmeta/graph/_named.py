"""The queries that ship in queries/. Their opening comments say what they read and take."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from adfmeta._errors import AdfmetaError
from adfmeta.graph._namespaces import ADFMETA

if TYPE_CHECKING:
    import pyoxigraph as ox

_FOLDER = Path(__file__).with_name("queries")
_TIMES = ("since", "until")
_CLASSES = {"description": "File", "history": "HistoryEntry"}


class NamedQuery(NamedTuple):
    """`takes` maps each variable that may be bound to whether it must be."""

    name: str
    summary: str
    takes: dict[str, bool]
    reads: list[str]
    text: str

    def arguments(self, given: Mapping[str, object]) -> dict[str, object]:
        """A value of the wrong type would match nothing, which looks like good news."""
        from adfmeta.graph._terms import time_for

        for name in given:
            if name not in self.takes:
                takes = ", ".join(self.takes) or "nothing"
                raise AdfmetaError(f"{self.name} does not take {name}", f"It takes {takes}.")
        for name, is_needed in self.takes.items():
            if is_needed and name not in given:
                raise AdfmetaError(f"{self.name} needs {name}", f"Give --bind {name}=2026-03-31.")
        return {
            name: time_for(name, value) if name in _TIMES else str(value).removeprefix("./")
            for name, value in given.items()
        }

    def lacks(self, store: "ox.Store") -> list[str]:
        """A note, if the answer is empty only because the query had nothing to look at."""
        if any(store.query(f"ASK {{?s a <{ADFMETA}{_CLASSES[kind]}>}}") for kind in self.reads):
            return []
        return [f"the sources hold no {' or '.join(self.reads)}, which {self.name} asks about"]


def named_queries() -> list[NamedQuery]:
    return [_read(path) for path in sorted(_FOLDER.glob("*.rq"))]


def named_query(name: str) -> NamedQuery:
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
