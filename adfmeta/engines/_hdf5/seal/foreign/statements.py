"""What an ADF file's own RDF says about sums: its digest method, block tables and stored values."""

import re
from contextlib import suppress
from urllib.parse import unquote

from adfmeta._digest.algorithms import recognize_algorithm
from adfmeta._digest.coverage import STORED_SUM, Uncovered
from adfmeta._errors import AdfmetaError
from adfmeta.engines._hdf5.adf_quads import DATA_DESCRIPTION, IRI, Quad, Term, is_adf, read_quads
from adfmeta.engines._hdf5.file.open import Opened


class Statements:
    """Quads by subject and by the local name of the predicate, as the namespaces are assumed."""

    def __init__(self, quads: list[Quad]) -> None:
        self._facts: dict[str, dict[Term, list[Term]]] = {}
        self._holders: dict[tuple[str, Term], Term] = {}
        for subject, predicate, value, _ in quads:
            name = local_name(predicate)
            self._facts.setdefault(name, {}).setdefault(subject, []).append(value)
            self._holders[name, value] = subject

    @classmethod
    def of(cls, file: Opened) -> "Statements":
        """Those of the data description. There are none if that is absent or cannot be read."""
        with suppress(AdfmetaError):
            return cls(read_quads(file.file, [DATA_DESCRIPTION]) if is_adf(file.file) else [])
        return cls([])

    def about(self, name: str) -> dict[Term, list[Term]]:
        """Each subject that has the predicate `name`, with its values."""
        return self._facts.get(name, {})

    def values(self, subject: Term | None, name: str) -> list[Term]:
        """The objects of `subject` under the predicate `name`."""
        return self.about(name).get(subject, []) if subject else []

    def holder(self, name: str, value: Term) -> Term | None:
        """A subject that has `value` under the predicate `name`."""
        return self._holders.get((name, value))

    def algorithms(self, method: Term | None = None) -> tuple[str, ...]:
        """The known algorithms of a digest method, or of all methods."""
        everywhere = [v for values in self.about("hasDigestAlgorithm").values() for v in values]
        terms = self.values(method, "hasDigestAlgorithm") if method else everywhere
        return tuple(dict.fromkeys(filter(None, (recognize_algorithm(term[1]) for term in terms))))

    def paths(self, subject: Term | None) -> list[str]:
        """Where a resource may stand in the file: by its groups' names, or by its IRI's end."""
        names, node, seen = [], subject, set()
        while node and node not in seen and (parent := self.holder("member", node)):
            seen.add(node)
            names += [name[1] for name in self.values(node, "name")[:1]]
            node = parent
        found = ["/" + "/".join(reversed(names))] if names else []
        if subject and subject[0] == IRI:
            parts = unquote(subject[1].partition("://")[2]).split("/")
            found += ["/" + "/".join(filter(None, parts[start:])) for start in (0, 1)]
        return found

    def block_shape(self, method: Term | None) -> tuple[int, ...]:
        """The block shape of a digest method, or () if it is not stated in full."""
        sizes = {}
        for dimension in self.values(method, "hashDimension"):
            pair = self.values(dimension, "order") + self.values(dimension, "hashBlockSize")
            if len(pair) != 2 or not all(re.fullmatch(r"\+?[0-9]{1,18}", term[1]) for term in pair):
                return ()
            sizes[int(pair[0][1])] = int(pair[1][1])
        return tuple(sizes[order] for order in sorted(sizes))

    def file_methods(self) -> set[tuple[str, str]]:
        """Each canonicalization and algorithm that is stated for the file's own sum, or ""."""
        return {
            (local_name(canonicalization), algorithm)
            for subject, methods in self.about("hasDigestMethod").items()
            if not self.holder("hasDigest", subject)  # that would be the method of a part
            for method in methods
            for canonicalization in self.values(method, "hasCanonicalizationAlgorithm")
            for algorithm in self._stated_algorithms(method) or [""]
        }

    def digest_values(self) -> list[Uncovered]:
        """The sums of data cubes and packages. The specification omits what exactly they cover."""
        owners = {self.holder("hasDigest", node) or node for node in self.about("digestValue")}
        return [Uncovered(DATA_DESCRIPTION, STORED_SUM, owner[1]) for owner in sorted(owners)]

    def _stated_algorithms(self, method: Term) -> list[str]:
        terms = self.values(method, "hasDigestAlgorithm")
        return [recognize_algorithm(term[1]) or local_name(term) for term in terms]


def local_name(term: Term) -> str:
    """The end of an IRI, after its last `#` or `/`."""
    return re.split("[#/]", term[1])[-1]
