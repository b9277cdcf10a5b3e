"""The trees that a graph describes, checked against their fingerprints."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

import pyoxigraph as ox

from adfmeta._digest.algorithms import DIGEST_SIZES
from adfmeta._digest.rules import path_order
from adfmeta._digest.tree import Kind, Node, Tree, child_path, last_name, parent_path
from adfmeta._errors import AdfmetaError, Status
from adfmeta._graph.description.fingerprint import NODE_ID_LENGTH, identify
from adfmeta._graph.description.read_node import NodeReader, integer, read_method
from adfmeta._graph.description.read_record import EDITED, read_records, started
from adfmeta._graph.description.statements import Index, without_collection
from adfmeta._graph.description.write_file import is_in_summary
from adfmeta._graph.vocabulary import ADFMETA, DESCRIPTION_VERSION, HDF

Role = Literal["file", "object", "hash dataset"]

_MAY_BE_IN_SUMMARY = "adfmeta:problem", "adfmeta:target", "adfmeta:otherFile"
_REPEATED = {"prov:wasGeneratedBy": "prov:wasGeneratedBy", "prov:wasRevisionOf": "adfmeta:replaces"}
_PATH = re.compile(r"/|(?:/[^/]++)++")


@dataclass
class Described:
    """A tree, with the file's subject in the graph and the path of each other subject."""

    subject: str
    tree: Tree
    time: datetime
    paths: dict[str, str] = field(default_factory=dict)


def read_trees(quads: Iterable[ox.Quad | ox.Triple]) -> list[Tree]:
    """One tree for each version of each file: by name, and the oldest version first.

    Where the description is edited, incomplete or at odds with itself, the tree has as much as
    stands, and findings of the kind "description".
    """
    return distinct_trees(read_files(Index(quads)))


def distinct_trees(files: Iterable[Described]) -> list[Tree]:
    """The trees of `files`, each version once."""
    trees: dict[object, Tree] = {}
    for file in files:
        # A file that is a blank node stands twice in a graph that was loaded twice.
        is_blank = ":" not in file.subject
        tree = file.tree
        key = (tree.name, identify(tree)[0], *tree.findings) if is_blank else file.subject
        trees.pop(key, None)
        trees[key] = tree
    return list(trees.values())


def file_subjects(index: Index) -> set[str]:
    """Each node that stands for a version of a file, ours or another program's."""
    return {
        *index.subjects("rdf:type", ADFMETA + "File"),
        *index.subjects("rdf:type", HDF + "File"),
        *index.having("adfmeta:fingerprint"),
        *index.having("hdf:rootGroup"),
        *index.objects("adfmeta:inFile"),
    }


def file_name(index: Index, subject: str) -> str:
    """A file's path, else its name, else the end of its IRI."""
    names = index.values(subject, "adfmeta:path") or index.values(subject, "hdf:name")
    if names:
        return names[0]
    return re.split("[/#:]", subject)[-1] if ":" in subject else ""


def read_files(index: Index, subjects: Iterable[str] | None = None) -> list[Described]:
    """Those files, or all: by name, and the oldest version first."""
    chosen = file_subjects(index) if subjects is None else subjects
    with without_collection():
        files = [FileReader(index, subject).read() for subject in chosen]
    return sorted(files, key=lambda file: (file.tree.name, file.time, file.subject))


def owners(index: Index, files: Iterable[Described]) -> dict[str, tuple[Described, str, Role]]:
    """For each subject that has or is a digest: its file, its path, and what it stands for."""
    found: dict[str, tuple[Described, str, Role]] = {}
    for file in files:
        holders: list[tuple[str, str, Role]] = [(file.subject, "/", "file")]
        for subject, path in file.paths.items():
            holders.append((subject, path, "object"))
            for digest in index.subjects("adf-hash:checksumDatasetOf", subject):
                tables = index.subjects("adf-audit:hasDigest", digest)
                holders += [(each, path, "hash dataset") for each in (digest, *tables)]
        for holder, path, role in holders:
            for subject in holder, *index.values(holder, "adf-audit:hasDigest"):
                found[subject] = file, path, role
    return found


class FileReader:
    """Reads the file whose node is `subject`, once."""

    def __init__(self, index: Index, subject: str) -> None:
        self._index = index
        self._subject = subject
        self._tree = Tree("", "", "", iri=subject if ":" in subject else None)
        self._paths: dict[str, str] = {}
        self._version = integer(index.values(subject, "adfmeta:formatVersion"))
        self._is_ours = bool(
            index.values(subject, "adfmeta:fingerprint")
            or ADFMETA + "File" in index.values(subject, "rdf:type")
            or index.values(subject, "adfmeta:formatVersion")
            or index.subjects("adfmeta:inFile", subject)
        )
        self._nodes = NodeReader(index, self._tree, is_ours=self._is_ours)

    def summary(self) -> Tree:
        """Only the nodes that are `is_in_summary`. They are not checked against the fingerprint."""
        index, tree = self._index, self._tree
        if self._read_head():
            nodes = [
                self._nodes.outline(subject, path)
                for subject in index.subjects("adfmeta:inFile", self._subject)
                for path in index.values(subject, "adfmeta:path")
                if path == "/" or any(index.values(subject, each) for each in _MAY_BE_IN_SUMMARY)
            ]
            nodes.sort(key=lambda node: path_order(node.path))
            tree.nodes = {node.path: node for node in nodes if is_in_summary(node)}
        return tree

    def read(self) -> Described:
        """The whole tree, checked."""
        tree = self._tree
        if self._read_head():
            self._read_nodes()
            self._read_root()
            self._put_in_order()
            if self._is_ours:
                self._check_fingerprint(self._version)
        tree.findings = list(dict.fromkeys(tree.findings))
        paths = {subject: path for subject, path in self._paths.items() if path in tree.nodes}
        time = started(self._index, self._index.values(self._subject, "adfmeta:describedIn"))
        return Described(self._subject, tree, time, paths)

    def _fault(self, path: str, what: str, status: Status = Status.DAMAGED) -> None:
        self._nodes.path = path
        self._nodes.fault(what, status)

    def _read_head(self) -> bool:
        """The file's name, method and records. False if its format is too new to go on."""
        version = self._version or 1
        names = self._index.values(self._subject, "adfmeta:path")
        if self._is_ours and len(names) != 1:
            self._fault("/", f"gives {len(names)} paths for this file")
        self._tree.name = file_name(self._index, self._subject)
        self._read_method()
        if version > DESCRIPTION_VERSION:
            self._tree.nodes["/"] = Node("/", Kind.UNKNOWN, attributes=None)
            message = f"has format {version}, which needs a newer adfmeta"
            self._fault("/", message, Status.UNVERIFIABLE)
        elif version > 1:
            read_records(self._index, self._subject, self._tree, self._nodes)
        return version <= DESCRIPTION_VERSION

    def _read_method(self) -> None:
        index, subject = self._index, self._subject
        holders = [subject, *index.values(subject, "hdf:rootGroup")]
        method = read_method(index, index.values(subject, "adf-audit:hasDigestMethod"))
        digests = index.across(holders, "adf-audit:hasDigest")
        of_digest = read_method(index, index.across(digests, "adf-audit:hasDigestMethod"))
        algorithms = method.algorithms or of_digest.algorithms
        canonicalizations = method.canonicalizations or of_digest.canonicalizations
        if len(algorithms) > 1 or len(canonicalizations) > 1:
            self._fault("/", "gives more than one method for this file")
        if not algorithms:
            status = Status.DAMAGED if self._is_ours else Status.UNVERIFIABLE
            self._fault("/", "names no digest algorithm for this file", status)
        self._tree.algorithm = algorithms[0] if algorithms else ""
        self._tree.canonicalization = canonicalizations[0] if canonicalizations else ""

    def _read_nodes(self) -> None:
        """Walk down from the root, then take in what says that it is in this file."""
        index, nodes = self._index, self._nodes
        listed = index.subjects("adfmeta:inFile", self._subject)
        roots = index.values(self._subject, "hdf:rootGroup")
        waiting: list[tuple[str, str | None]] = [(subject, None) for subject in listed]
        waiting += [(root, "") for root in roots]
        while waiting:
            subject, parent = waiting.pop()
            if subject in self._paths:
                if parent and parent_path(self._paths[subject]) != parent and self._is_ours:
                    self._fault(self._paths[subject], f"also lists this as a member of {parent}")
                continue
            path = self._path_of(subject, parent)
            if path is None:
                continue
            self._paths[subject] = path
            node = nodes.node(subject, path)
            if self._tree.nodes.setdefault(path, node) != node:
                self._fault(path, "says different things of this path")
            waiting += [(member, path) for member in index.values(subject, "hdf:member")]

    def _path_of(self, subject: str, parent: str | None) -> str | None:
        """`parent` is "" for the root group, and None for a node that no group has listed."""
        nodes = self._nodes
        nodes.path = parent or "/"
        stated, name = nodes.one(subject, "adfmeta:path"), nodes.one(subject, "hdf:name")
        implied = "/" if parent == "" else child_path(parent, name) if parent and name else None
        path = implied if stated is None else stated
        if path is None or not _PATH.fullmatch(path):
            nodes.fault("has a member without a usable path or name")
            return None
        if self._is_ours:
            is_listed = self._subject in self._index.values(subject, "adfmeta:inFile")
            is_placed = path == implied or (path == "/" and parent is None)
            if not (stated and is_listed and is_placed and (name or "") == last_name(path)):
                self._fault(path, "gives this object a path, name, group and file that disagree")
        return path

    def _read_root(self) -> None:
        tree, nodes = self._tree, self._nodes
        nodes.path = "/"
        digest = nodes.digest(self._index.values(self._subject, "adf-audit:hasDigest"))
        root = tree.nodes.setdefault("/", Node("/", Kind.GROUP, digest, attributes=None))
        if digest != root.digest:
            if self._is_ours or (digest and root.digest):
                self._fault("/", "gives the file another digest than its root")
            else:
                root.digest = root.digest or digest

    def _put_in_order(self) -> None:
        ordered: dict[str, Node] = {}
        for path in sorted(self._tree.nodes, key=path_order):
            if path == "/" or parent_path(path) in ordered:
                ordered[path] = self._tree.nodes[path]
            elif parent_path(path) not in self._tree.nodes:
                self._fault(parent_path(path), "has members of this group, but not the group")
        self._tree.nodes = ordered

    def _check_fingerprint(self, version: int | None) -> None:
        recorded = self._index.values(self._subject, "adfmeta:fingerprint")
        fingerprint, ids = identify(self._tree, version or 1)
        if not version or not recorded:
            self._fault("/", "lacks its format version or its fingerprint")
        elif version > 2 and not self._states_provenance():
            self._fault("/", EDITED)
        if not recorded or list(recorded) == [fingerprint] or self._tree.findings:
            return
        # Our IRIs end in a digest of the node's facts, which tells where the edit is.
        coined = re.compile(rf"{re.escape(self._subject)}_([0-9a-f]{{{NODE_ID_LENGTH}}})")
        edited = [
            path
            for subject, path in self._paths.items()
            if (match := coined.fullmatch(subject)) and match[1] != ids.get(path)
        ]
        status = Status.DAMAGED if edited or _is_known(self._tree) else Status.UNVERIFIABLE
        for path in sorted(edited) or ["/"]:
            self._fault(path, EDITED, status)

    def _states_provenance(self) -> bool:
        """Whether the file's PROV terms repeat what its records say. Users may have added more."""
        index, file = self._index, self._subject
        records = index.values(file, "adfmeta:record")
        return all(
            set(index.across(records, covered)).issubset(index.values(file, repeated))
            for repeated, covered in _REPEATED.items()
        )


def _is_known(tree: Tree) -> bool:
    """A method that we cannot run is reported by its name, not as an edit."""
    from adfmeta.engines._registry import engine_for_iri

    try:
        engine_for_iri(tree.canonicalization)
    except AdfmetaError:
        return False
    return tree.algorithm in DIGEST_SIZES
