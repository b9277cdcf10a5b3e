"""One graph against shapes, against its own fingerprints, and against its data."""

import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import pyoxigraph as ox

from adfmeta._digest.outcome import as_sentence
from adfmeta._errors import Status
from adfmeta._graph.description.check_values import value_faults
from adfmeta._graph.description.file_list import FileLists
from adfmeta._graph.description.read import Described, owners, read_files
from adfmeta._graph.description.statements import Index
from adfmeta._graph.history.format import HISTORY, entry_of
from adfmeta._graph.history.read import broken_links
from adfmeta._graph.inference import ontologies
from adfmeta._graph.inference.infer import infer, underlying, unused_axioms
from adfmeta._graph.inference.spelling import near_misses, undeclared
from adfmeta._graph.inference.statements import (
    TYPE,
    Statement,
    ntriples_of,
    serialized,
    text_lookup,
)
from adfmeta._graph.io.load import read_own_ntriples
from adfmeta._graph.live.graph import LiveGraph
from adfmeta._graph.validation import coverage
from adfmeta._graph.validation.coverage import unchecked
from adfmeta._graph.validation.criteria import Criteria
from adfmeta._graph.validation.result import GraphValidation, Violation
from adfmeta._graph.validation.shacl_engines import run_shapes
from adfmeta._graph.validation.shacl_report import Result, own_result, read_report
from adfmeta._graph.validation.shapes import Shapes, our_shapes
from adfmeta._graph.vocabulary import ADF_HASH, ALLOTROPE, HASH_TERMS, HDF_AS_IN_AUDIT

_BATCH = 4096
_LONGEST_ROUTE = 8
_UNUSUAL_TERM = re.compile(
    rf"<{re.escape(ALLOTROPE)}(?!{ADF_HASH.removeprefix(ALLOTROPE)}(?:{'|'.join(HASH_TERMS)})>)"
    rf"[^>]*+(?:{'|'.join(f'(?<={name})' for name in HASH_TERMS)})"
)


def check_graph(
    name: str,
    quads: Iterable[ox.Quad],
    criteria: Criteria | None = None,
    *,
    bind: Callable[[Index, list[Described]], LiveGraph] | None = None,
    fast: bool = True,
    is_data: bool = False,
    members: Iterable[tuple[str, Iterable[ox.Quad]]] = (),
) -> GraphValidation:
    """All named graphs count as one. `bind` ties the graph to its data.

    `is_data` says that the quads come from a data file: its own RDF, or else its description.
    `members` are a folder's ADF files by name, with their RDF. Each is checked by itself, since
    all use the same IRIs.
    """
    criteria = criteria or Criteria()
    answer = _check_alone(name, quads, criteria, bind, fast, is_data)
    for file, its_quads in members:
        _add_member(answer, _check_alone(file, its_quads, criteria, None, fast, is_data))
    answer.findings += (Violation("shapes", w, status=Status.INTACT) for w in criteria.warnings)
    if answer.idle_shapes:
        answer.notes.append(coverage.idle_note(answer.idle_shapes))
    if is_data:
        answer.notes.append(
            "this is data, so what was checked is its metadata as it is now. "
            "To learn whether it has changed, use `adfmeta verify`"
        )
    return answer


def _add_member(folder: GraphValidation, member: GraphValidation) -> None:
    """A shape has done its work if it found a node in any part."""
    found = [replace(v, file=v.file or member.path) if v.node else v for v in member.findings]
    is_idle = coverage.NO_TARGET in found and coverage.NO_TARGET in folder.findings
    both = dict.fromkeys([*folder.findings, *found])
    folder.findings = [v for v in both if is_idle or v != coverage.NO_TARGET]
    folder.idle_shapes = [shape for shape in folder.idle_shapes if shape in member.idle_shapes]
    folder.nodes_checked += member.nodes_checked
    folder._results |= member._results


def _check_alone(
    name: str,
    quads: Iterable[ox.Quad],
    criteria: Criteria,
    bind: Callable[[Index, list[Described]], LiveGraph] | None,
    fast: bool,
    is_data: bool,
) -> GraphValidation:
    texts: list[str] = []
    index = Index(itertools.chain.from_iterable(_batches(quads, texts)))
    answer = GraphValidation(name)
    files = read_files(index)
    results = list(map(own_result, _broken_histories(name, texts)))
    results += _ShapeRun(answer, index, texts, criteria, fast).results(files, is_data)
    results += map(own_result, _contradictions(index, files, is_data))
    if bind and not files:
        message = "The graph describes no file, so nothing was compared with the data."
        answer.findings.append(unchecked(message))
    elif bind:
        live = bind(index, files)
        results += map(own_result, live._violations())
        answer.notes += live._notes()
    if not (answer.nodes_checked or results or answer.findings):
        message = "No shape targets a node of this graph, so nothing was checked."
        answer.findings.append(unchecked(message))
    _record(answer, results, index, files)
    return answer


@dataclass
class _ShapeRun:
    """Runs our shapes and the user's on one graph, and tells `_answer` what they covered."""

    _answer: GraphValidation
    _index: Index
    _texts: list[str]
    _criteria: Criteria
    _fast: bool

    def __post_init__(self) -> None:
        self._checked: set[str] = set()
        self._engines: dict[str, None] = {}
        self._ontology = self._read_ontology()
        self._ontology_text = ntriples_of(self._ontology)
        # Both sets of shapes often run on the same text, which pyshacl is slow to take in.
        self._rdflib_graph = lru_cache(maxsize=1)(_rdflib_graph)

    def results(self, files: list[Described], is_data: bool) -> list[Result]:
        answer, shapes = self._answer, self._criteria.shapes
        axioms = [*self._ontology, *self._criteria.axioms]
        answer.notes += [*self._criteria.notes, *unused_axioms(self._criteria.inference, axioms)]
        terms = underlying(shapes.terms if shapes else (), self._criteria.inference, axioms)
        answer.notes += near_misses(
            undeclared(terms | ontologies.terms_of(axioms), axioms),
            lambda iri: any(f"<{iri}>" in text for text in self._texts),
            lambda: {iri for said in self._index.value_terms.values() for iri, _ in said},
        )
        lacking = coverage.lacking_values(files, terms) if shapes and not is_data else None
        if lacking:
            answer.findings.append(lacking)
            shapes = None
        for_us, for_user = self._infer(shapes, axioms)
        results, _ = self._run(our_shapes(), ntriples_of(for_us))
        if shapes:
            results += self._run_user_shapes(shapes, for_user)
            answer.findings += coverage.unseen_parts(self._index, files, terms)
            answer.notes += coverage.decimals_for_floats(shapes.triples, terms)
        answer.nodes_checked = len(self._checked)
        answer.engine = ", ".join(self._engines)
        return results

    def _read_ontology(self) -> list[Statement]:
        """The ontologies that the user named, and those that the graph imports."""
        files, open_imports = self._criteria.ontologies, self._criteria.open_imports
        if any(self._index.having("owl:imports")):
            library = self._criteria.library or ontologies.Library()
            imported = ontologies.imports_of(text_lookup(self._texts))
            files, more = library.with_imports([*files, imported])
            open_imports = sorted({*open_imports, *more})
        for iri in open_imports:
            self._answer.findings.append(unchecked(as_sentence(ontologies.open_import(iri))))
        return ontologies.statements_of(files)

    def _infer(
        self, shapes: Shapes | None, axioms: list[Statement]
    ) -> tuple[list[Statement], list[Statement]]:
        """What our shapes, and what the user's, get to see beyond the graph.

        Each gets only the classes and properties that it names. That is quicker, and keeps a
        closed shape from failing on a property that nobody wrote. Ours get only classes, by the
        default rules, lest an axiom make a sound description look damaged.
        """
        rules = self._criteria.inference
        if not (shapes or axioms or rules in ("rdfs", "owlrl")):
            return [], []
        graph = text_lookup([*self._texts, self._ontology_text])
        ours = {f"<{iri}>" for iri in our_shapes().terms}
        theirs = _wanted(shapes) if shapes else set()
        if rules == "classify":
            both = None if theirs is None else ours | theirs
            for_us = for_user = infer(rules, graph, axioms, both)[0]
        else:
            for_us = infer(rules if rules == "none" else "classify", graph, axioms, ours)[0]
            for_user, contradictions = infer(rules, graph, self._criteria.axioms, theirs)
            self._answer.findings += (Violation("ontology", f"{c}.") for c in contradictions)
        return (
            [each for each in for_us if each[1] == TYPE and each[2] in ours],
            [s for s in for_user if theirs is None or s[2 if s[1] == TYPE else 1] in theirs],
        )

    def _run_user_shapes(self, shapes: Shapes, inferred: list[Statement]) -> list[Result]:
        answer = self._answer
        extra = self._ontology_text + ntriples_of(inferred)
        if "sh:rule" in shapes.features:
            from adfmeta._graph.validation.reference import apply_rules

            extra += ntriples_of(apply_rules(shapes.triples, _rdflib_graph(self._texts[0] + extra)))
            # What the rules added may put nodes in further classes.
            graph = text_lookup([*self._texts, extra])
            rules, axioms = self._criteria.inference, self._criteria.axioms
            extra += ntriples_of(infer(rules, graph, axioms, _wanted(shapes))[0])
        results, focus_nodes = self._run(shapes, extra)
        idle = [shape for shape, nodes in focus_nodes.items() if not nodes]
        answer.idle_shapes = sorted(map(shapes.name_of, [*idle, *shapes.never_applied()]))
        if undefined := shapes.undefined(idle):
            message = (
                f"Your shapes refer to {', '.join(undefined)}, which none of them defines. "
                "Correct the name, or give its file with --shapes too."
            )
            answer.findings.append(unchecked(message))
        if shapes.not_run:
            message = f"Your shapes use {', '.join(shapes.not_run)}, which adfmeta does not run."
            answer.findings.append(unchecked(message))
        elif not (results or any(focus_nodes.values())):
            answer.findings.append(coverage.NO_TARGET)
        return results

    def _run(self, shapes: Shapes, extra: str) -> tuple[list[Result], dict[str, set[str]]]:
        """The results on the graph with the N-Triples `extra`, and each shape's focus nodes."""
        self._texts[:] = ["".join(self._texts)]
        ntriples = self._texts[0] + extra
        custom = None
        if "sh:target" in shapes.features:
            from adfmeta._graph.validation.reference import custom_focus_nodes

            custom = custom_focus_nodes(shapes.triples, self._rdflib_graph(ntriples))
        parts = [self._index, Index(read_own_ntriples(self._answer.path, extra.encode()))]
        focus_nodes = shapes.focus_nodes(parts, custom)
        # What only an ontology or the shapes name is no data. A node that is asked for by name is.
        beside = _nodes_in(self._criteria.axioms).difference(shapes.parameters("sh:targetNode"))
        beside = (beside | _nodes_in(self._ontology)) & set().union(*focus_nodes.values())
        beside = coverage.outside_data(beside, self._index)
        focus_nodes = {shape: nodes - beside for shape, nodes in focus_nodes.items()}
        self._checked.update(*focus_nodes.values())
        engine, report = run_shapes(
            shapes, ntriples, lambda: self._rdflib_graph(ntriples), fast=self._fast
        )
        self._engines[engine] = None
        return [r for r in read_report(report, shapes) if r[0].node not in beside], focus_nodes


def _nodes_in(statements: list[Statement]) -> set[str]:
    """The subjects and objects, as an index has them."""
    quads = read_own_ntriples("the ontology", ntriples_of(statements).encode())
    return {getattr(term, "value", "") for quad in quads for term in (quad.subject, quad.object)}


def _wanted(shapes: Shapes) -> set[str] | None:
    """The classes and properties that the shapes can tell from others. SPARQL may use any."""
    return None if shapes.queries else {f"<{iri}>" for iri in shapes.terms}


def _rdflib_graph(ntriples: str) -> Any:
    from adfmeta._graph.inference.full_rules import rdflib_graph

    return rdflib_graph(ntriples)


def _batches(quads: Iterable[ox.Quad], texts: list[str]) -> Iterator[Sequence[Any]]:
    """Pass the quads on, and keep them as N-Triples, which is small and what engines take."""
    source = iter(quads)
    while batch := list(itertools.islice(source, _BATCH)):
        try:
            text = serialized(batch)
        except ValueError:  # a named graph
            text = serialized([quad.triple for quad in batch])
        if HDF_AS_IN_AUDIT in text or _UNUSUAL_TERM.search(text):
            triples = list(map(ontologies.usual_triple, batch))
            texts.append(serialized(triples))
            yield triples
        else:
            texts.append(text)
            yield batch


def _broken_histories(name: str, texts: list[str]) -> Iterator[Violation]:
    parts = (read_own_ntriples(name, text.encode()) for text in texts if HISTORY in text)
    for entry, finding in broken_links(itertools.chain.from_iterable(parts)):
        yield Violation("history", as_sentence(finding.message), node=entry, path=finding.path)


def _contradictions(index: Index, files: list[Described], is_data: bool) -> Iterator[Violation]:
    for file in files:
        edited_values = () if is_data else value_faults(index, file)  # else they were just read
        if findings := [*file.tree.findings, *edited_values]:
            subjects = {path: subject for subject, path in file.paths.items()}
        for finding in findings:
            yield Violation(
                "description",
                as_sentence(finding.message),
                status=finding.status,
                node=subjects.get(finding.path, file.subject),
                file=file.tree.name,
                path=finding.path,
            )
    lists = FileLists(index)
    for finding in lists.faults():
        node = next(iter(lists.subjects()), None)
        yield Violation(
            "description", as_sentence(finding.message), status=finding.status, node=node
        )


def _record(
    answer: GraphValidation, results: list[Result], index: Index, files: list[Described]
) -> None:
    """Say where each violation is in the user's terms, once, and in a steady order."""
    owner_of = owners(index, files) if results else {}
    referrers = cache(index.referrers)
    seen = set()
    # Of violations that say the same, the one that stays must not depend on the engine.
    for violation, result, triples in sorted(results, key=lambda each: repr(each[0]), reverse=True):
        answer._results[result] = triples
        if violation.file is None and violation.node in owner_of:
            file, path, _ = owner_of[violation.node]
            violation = replace(violation, file=file.tree.name, path=path)
        elif violation.path is None and (entry := entry_of(violation.node or "")):
            # A finding's IRI is that of its result, a dot and a number.
            names = index.values((violation.node or "").partition(".")[0], "adfmeta:filePath")
            name = names[0] if names else None
            violation = replace(violation, file=name, path=f"entry {entry.number}")
        seen.add(violation)
    found = sorted(
        (
            replace(v, node=_route(v.node, referrers())) if v.node and ":" not in v.node else v
            for v in seen
        ),
        key=lambda v: (v.status is Status.INTACT, v.file or "", v.path or "", v.message, repr(v)),
    )
    answer.findings = list(coverage.in_doubt([*found, *answer.findings]))


def _route(node: str, referrers: dict[str, tuple[str, str]]) -> str:
    """A blank node's label tells a reader nothing, but the way to it from an IRI does."""
    steps: list[str] = []
    while ":" not in node and node in referrers and len(steps) < _LONGEST_ROUTE:
        node, predicate = referrers[node]
        steps.append(predicate)
    return " ".join([node if ":" in node else "[]", *reversed(steps)])
