"""The base of the engines whose files are groups of arrays with attributes."""

from abc import abstractmethod
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import FileReport, Outcome, outcome_of
from adfmeta._digest.tree import Tree
from adfmeta.engines._base import Engine, Plan, Source, source_name
from adfmeta.engines._parts import unchecked

if TYPE_CHECKING:
    from adfmeta.engines._arrays.contents import Hierarchy


class ArrayEngine(Engine):
    """Subclasses set `name` and `canonicalization`, and write `recognizes` and `opened`."""

    @abstractmethod
    def opened(self, source: Source, plan: Plan) -> "AbstractContextManager[Hierarchy]":
        """The file's groups and arrays, for a `with` block. Raises if it cannot be opened."""

    def check(self, source: Source, plan: Plan) -> FileReport:
        return self._check(source, plan).report(source_name(source))

    def _check(self, source: Source, plan: Plan) -> Outcome:
        no_sums = unchecked(FindingKind.NO_SUMS, "/", f"{self.name} holds no digests of its own")
        if plan.only:
            return Outcome([no_sums])
        tree = self._read(source, plan)
        return outcome_of(tree, [no_sums, *tree.findings], how="read through")

    def _read(self, source: Source, plan: Plan) -> Tree:
        from adfmeta.engines._arrays.walk import read_tree

        with self.opened(source, plan) as hierarchy:
            return read_tree(hierarchy, self.canonicalization, plan)

    def _locate(self, source: Source, findings: list[Finding]) -> list[Finding]:
        with self.opened(source, Plan()) as hierarchy:
            return list(map(hierarchy.locate, findings))
