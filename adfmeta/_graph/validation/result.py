"""The answer of `validate` for one graph."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING

from adfmeta._errors import Json, Status, worst

if TYPE_CHECKING:
    import pyoxigraph as ox


@dataclass(frozen=True, slots=True)
class Violation:
    """One result of a check.

    `kind` is "shacl", "description" (it is edited or contradicts itself), "history" (its chain
    is broken), "data" (the data no longer gives it), "ontology" (owlrl found a contradiction),
    "shapes" (a doubt about them), "unchecked" or "input".
    `node` is the focus node, or for a blank one the way to it. `file` and `path` are the object
    that it belongs to, where known. In a history, `path` is such as "entry 4".
    `shape` is the shape's name, or the way to it, and `constraint` is such as "sh:minCount".
    `predicate` is the shape's path, as SPARQL writes it.
    A warning or note of a shape has the status intact.
    """

    kind: str
    message: str
    status: Status = field(default=Status.DAMAGED, kw_only=True)
    node: str | None = field(default=None, kw_only=True)
    file: str | None = field(default=None, kw_only=True)
    path: str | None = field(default=None, kw_only=True)
    predicate: str | None = field(default=None, kw_only=True)
    value: str | None = field(default=None, kw_only=True)
    shape: str | None = field(default=None, kw_only=True, compare=False)
    constraint: str | None = field(default=None, kw_only=True, compare=False)

    def to_dict(self) -> dict[str, Json]:
        """The violation as `--json` prints it."""
        return asdict(self) | {"status": str(self.status)}


@dataclass(slots=True)
class GraphValidation:
    """The answer for one graph. `engine` names what ran the shapes.

    `idle_shapes` are those of the user's shapes that had no node to check.
    """

    path: str
    findings: list[Violation] = field(default_factory=list)
    nodes_checked: int = 0
    engine: str | None = None
    notes: list[str] = field(default_factory=list)
    idle_shapes: list[str] = field(default_factory=list, kw_only=True)
    # Each sh:ValidationResult, with its triples.
    _results: "dict[ox.BlankNode, list[ox.Triple]]" = field(
        default_factory=dict, repr=False, compare=False
    )

    @property
    def status(self) -> Status:
        """The gravest status of the findings."""
        return worst(violation.status for violation in self.findings)

    def to_dict(self) -> dict[str, Json]:
        """The graph's entry as `--json` prints it."""
        return {
            "path": self.path,
            "status": str(self.status),
            "nodes_checked": self.nodes_checked,
            "engine": self.engine,
            "notes": self.notes,
            "idle_shapes": self.idle_shapes,
            "findings": [violation.to_dict() for violation in self.findings],
        }
