"""What `validate` returns, with its text and its view in a notebook."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pyoxigraph as ox

from adfmeta._digest.outcome import counted
from adfmeta._errors import Json, Status, worst
from adfmeta._graph.io.save import write_quads
from adfmeta._graph.validation.result import GraphValidation, Violation
from adfmeta._graph.validation.shacl_report import term
from adfmeta._report.html import table_fragment
from adfmeta._report.text import printable
from adfmeta._types import StrPath

if TYPE_CHECKING:
    import rdflib

_SHOWN = 50  # violations of one graph, in a notebook


@dataclass(repr=False)
class Validation:
    """The answer of `validate`. True only if every graph was checked and conforms."""

    files: list[GraphValidation]

    @property
    def status(self) -> Status:
        """The gravest status of all graphs."""
        return worst(file.status for file in self.files)

    @property
    def nodes_checked(self) -> int:
        """How many nodes the shapes checked, in all graphs."""
        return sum(file.nodes_checked for file in self.files)

    @property
    def findings(self) -> list[Violation]:
        """The violations of all graphs."""
        return [violation for file in self.files for violation in file.findings]

    @property
    def graph(self) -> "rdflib.Graph":
        """The SHACL report."""
        from adfmeta._graph.io.rdflib_bridge import to_rdflib

        return to_rdflib(self._report())

    def write(self, output: StrPath, *, format: str | None = None) -> None:
        """Write the SHACL report, in the RDF format that the extension names."""
        write_quads(self._report(), output, format=format)

    def to_dict(self) -> dict[str, Json]:
        """The answer as `--json` prints it."""
        return {"status": str(self.status), "files": [file.to_dict() for file in self.files]}

    def __bool__(self) -> bool:
        return self.status is Status.INTACT

    def __repr__(self) -> str:
        return "\n".join(map(printable, self._lines(_SHOWN)))

    def _lines(self, limit: int) -> Iterator[str]:
        """The text of the answer, with at most `limit` violations of each graph."""
        for file in self.files:
            yield f"{file.path}: {_verdict(file)} ({_summary(file)})"
            for violation in file.findings[:limit]:
                mark = "warning: " if violation.status is Status.INTACT else ""
                if place := _place(violation):
                    value = "" if violation.value is None else f" = {_value(violation)}"
                    yield f"  {place}{value}"
                yield f"  {'  ' if place else ''}{mark}{_message(violation)}"
            if len(file.findings) > limit:
                yield f"  and {len(file.findings) - limit:,} more, which the JSON lists"
            yield from (f"  note: {note}" for note in file.notes)

    def _repr_html_(self) -> str:
        return "".join(_html(file) for file in self.files)

    def _report(self) -> Iterator[ox.Triple]:
        report = ox.BlankNode()
        results = [entry for file in self.files for entry in file._results.items()]
        yield ox.Triple(report, term("rdf:type"), term("sh:ValidationReport"))
        yield ox.Triple(report, term("sh:conforms"), ox.Literal(bool(self) and not results))
        yield from (ox.Triple(report, term("sh:result"), result) for result, _ in results)
        yield from dict.fromkeys(triple for _, triples in results for triple in triples)


def _verdict(file: GraphValidation) -> str:
    """Only data that departs from its record is called damaged."""
    kinds = {violation.kind for violation in file.findings if violation.status is Status.DAMAGED}
    return "does not conform" if kinds and kinds.isdisjoint(("data", "input")) else file.status


def _message(violation: Violation) -> str:
    source = f" ({violation.constraint} of {violation.shape})" if violation.constraint else ""
    return violation.message + source


def _summary(file: GraphValidation) -> str:
    if file.status is Status.ERROR:
        return "not read"
    count = sum(violation.status is Status.DAMAGED for violation in file.findings)
    checked = f"{counted(file.nodes_checked, 'node')} checked"
    if file.status is Status.INTACT:
        return f"conforms, {checked}"
    return f"{counted(count, 'violation')}, {checked}" if count else checked


def _place(violation: Violation) -> str:
    parts = violation.file, violation.path or violation.node, violation.predicate
    return " ".join(filter(None, parts))


def _value(violation: Violation) -> str:
    if (value := violation.value) is None:
        return ""
    value = value if value and value == value.strip() else f'"{value}"'
    return value if len(value) <= 100 else value[:97] + "..."


def _html(file: GraphValidation) -> str:
    rows = [(_place(v), _value(v), _message(v)) for v in file.findings[:_SHOWN]]
    more = len(file.findings) - _SHOWN
    notes = [f"and {more:,} more in .findings", *file.notes] if more > 0 else file.notes
    title = {"status": file.status, "word": _verdict(file), "summary": _summary(file)}
    return table_fragment(("Where", "Value", "What"), rows, notes, path=file.path, **title)
