"""The shapes and ontologies that a user brings, read once for all graphs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from adfmeta._errors import AdfmetaError
from adfmeta._graph.inference.infer import rule_set, underlying
from adfmeta._graph.inference.ontologies import (
    Library,
    Ontology,
    shipped,
    statements_of,
    triples_of,
)
from adfmeta._graph.inference.statements import Statement, statement_of
from adfmeta._graph.validation.shapes import Shapes, unknown_terms, user_shapes
from adfmeta._graph.vocabulary import SH, is_value_term
from adfmeta._types import GraphSource


@dataclass
class Criteria:
    """`axioms` are what the files of shapes say besides SHACL."""

    shapes: Shapes | None = None
    axioms: list[Statement] = field(default_factory=list)
    ontologies: list[Ontology] = field(default_factory=list)
    shape_files: list[Ontology] = field(default_factory=list)
    open_imports: list[str] = field(default_factory=list)
    inference: str = "classify"
    library: Library | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def needs_values(self) -> bool:
        """Whether the shapes may rest on attr:, member: or adfmeta:value."""
        if self.shapes is None:
            return False
        axioms = [*self.axioms, *statements_of(self.ontologies)]
        return any(map(is_value_term, underlying(self.shapes.terms, self.inference, axioms)))

    def contents(self) -> dict[str, bytes]:
        """By name, each file of shapes or axioms. Our own shapes count as one, "adfmeta"."""
        theirs = (each for each in (*self.shape_files, *self.ontologies) if each.triples)
        ours = b"".join(path.read_bytes() for path in shipped("shapes"))
        return {"adfmeta": ours} | {each.source: each.content() for each in theirs}


def read_criteria(
    shapes: Sequence[GraphSource], ontologies: Sequence[GraphSource], inference: str
) -> Criteria:
    """Read the user's files and their imports. Raises if the shapes cannot check anything."""
    criteria = Criteria(inference=rule_set(inference))
    if not shapes and not ontologies:
        return criteria
    library = criteria.library = Library()
    # All are read first, as an import may name any of them.
    named_shapes, named_ontologies = ([*map(library.read, each)] for each in (shapes, ontologies))
    criteria.ontologies, open_imports = library.with_imports(named_ontologies)
    files, more_open_imports = library.with_imports(named_shapes)
    criteria.shape_files = files
    criteria.open_imports = sorted({*open_imports, *more_open_imports})
    others = triples_of(each for each in criteria.ontologies if each not in files)
    if any(triple.predicate.value.startswith(SH + "target") for triple in others):
        criteria.notes.append("the ontology holds shapes, which run only if given with --shapes")
    if shapes:
        triples = triples_of(files)
        criteria.shapes = user_shapes(triples)
        criteria.warnings = list(unknown_terms(triples))
        criteria.axioms = [statement_of(t) for t in triples if not t.predicate.value.startswith(SH)]
        if not (criteria.shapes.has_targets or criteria.shapes.not_run or more_open_imports):
            names = ", ".join(each.source for each in named_shapes)
            raise AdfmetaError(
                f"no shape in {names} has a target",
                " ".join(criteria.warnings[:3])
                or "Give SHACL shapes, with sh:targetClass or another target.",
            )
    return criteria
