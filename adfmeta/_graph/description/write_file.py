"""The Turtle of one file, and of the run that described it."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from adfmeta._digest.algorithms import DIGEST_SIZES
from adfmeta._digest.grid import Shape
from adfmeta._digest.tree import Attribute, Blocks, Kind, Node, Tree, last_name
from adfmeta._graph.description.fingerprint import (
    attribute_id,
    content_id,
    file_iri,
    identify,
    part_line,
    record_fingerprint,
    shape_text,
    table_digest,
    user_block_text,
)
from adfmeta._graph.description.metadata import (
    attribute_literal,
    dataset_value,
    members_by_group,
    property_for,
    resolved_members,
    stated,
)
from adfmeta._graph.io.turtle import binary_literal, iri, literal, time_literal
from adfmeta._graph.run import Run, agent_iri, run_id
from adfmeta._graph.vocabulary import CLASSES, DEFAULT_BASE, DESCRIPTION_VERSION, is_hdf5

BLOCKS_PER_PACK = 1024
DETAILS_START = "\n# details\n"
DETAILS_END = "\n# end of details\n"

# Some Turtle, after a key if other files may share it, and else after "".
Piece = tuple[str, str]


class ListedFile(NamedTuple):
    """What the list of files needs of one file.

    `file` and `record` are IRIs, and `line` is the record's `part_line`. `links` has the IRI of
    each object that leads to another file, with that file's path as it is stored.
    """

    name: str
    file: str
    record: str
    line: str
    links: Sequence[tuple[str, str]]


def said(subject: str, statements: list[str]) -> str:
    """A paragraph of Turtle. Each statement is a predicate and its objects."""
    return f"\n{subject} " + " ;\n    ".join(statements) + " .\n"


def literals(predicate: str, texts: Iterable[str]) -> list[str]:
    """A statement for each distinct text."""
    return [f"{predicate} {literal(text)}" for text in dict.fromkeys(texts)]


def is_in_summary(node: Node) -> bool:
    """Whether a check of the file's bytes needs this node, to say what is not covered."""
    leads_out = node.target is not None and node.kind not in (Kind.HARD_LINK, Kind.SOFT_LINK)
    return leads_out or node.path == "/" or node.problem is not None or bool(node.other_files)


def run_pieces(run: Run) -> list[Piece]:
    """The run and its agents."""
    nodes = {
        f"<{DEFAULT_BASE}agent-{content_id('adfmeta', run.version)}>": [
            "a prov:Agent, prov:SoftwareAgent",
            'rdfs:label "adfmeta"',
            f"adfmeta:softwareVersion {literal(run.version)}",
        ]
    }
    if run.agent is not None:
        agent = agent_iri(run.agent)
        label = [] if agent == run.agent else [f"rdfs:label {literal(run.agent)}"]
        nodes[f"<{agent}>"] = ["a prov:Agent", *label]
    nodes[f"run:{run_id(run)}"] = [
        "a prov:Activity",
        f"adfmeta:action {literal(run.action)}",
        f"prov:startedAtTime {time_literal(run.started)}",
        f"prov:wasAssociatedWith {', '.join(nodes)}",
        *literals("adfmeta:reason", [] if run.reason is None else [run.reason]),
    ]
    return [(subject, said(subject, statements)) for subject, statements in nodes.items()]


class FileWriter:
    """Gives the `pieces` of one tree, once. `run` is the id of the run that read it."""

    def __init__(self, tree: Tree, run: str, base: str) -> None:
        self._tree, self._run = tree, run
        self._fingerprint, self._ids = identify(tree)
        self._record_fingerprint = record_fingerprint(self._fingerprint, tree)
        file = file_iri(base, tree.name, self._fingerprint)
        line = part_line(self._record_fingerprint, run)
        links = tuple(
            (f"{file}_{self._ids[path]}", other)
            for path, node in tree.nodes.items()
            for other in node.other_files
        )
        self.part = ListedFile(
            tree.name, file, f"{file}_record-{content_id(line)[:16]}", line, links
        )
        self._shared: list[Piece] = []  # what the next piece refers to
        self._methods: dict[Shape, str] = {}
        self._attributes: dict[tuple[str, Attribute], tuple[str, str]] = {}

    def pieces(self) -> Iterator[Piece]:
        """First what a check of the file's bytes needs, then the details."""
        for text in self._texts():
            yield from self._shared
            self._shared.clear()
            yield "", text

    def _texts(self) -> Iterator[str]:
        tree, ids, members = self._tree, self._ids, members_by_group(self._tree)
        outline = map(self._node, filter(is_in_summary, tree.nodes.values()))
        yield self._file() + "".join(outline) + DETAILS_START
        for path, node in tree.nodes.items():
            details = self._attributes_of(node)
            if path in members:
                listed = [ids[each] for each in members[path]]
                details += " ;\n    hdf:member file:_" + ",\n        file:_".join(listed)
            if tree.has_values:
                details += dataset_value(node)
                for member, target in resolved_members(tree, members.get(path, ())):
                    details += stated(property_for("member", member), f"file:_{ids[target]}")
            if not is_in_summary(node):
                yield self._node(node, details)
            elif details:
                yield f"\nfile:_{ids[path]}{details.removeprefix(' ;')} .\n"
            if node.blocks is not None:
                yield from self._hash_dataset(node.blocks, f"file:_{ids[path]}")
        yield DETAILS_END

    def _file(self) -> str:
        tree, root = self._tree, self._tree.nodes.get("/")
        record = "file:" + self.part.record.removeprefix(self.part.file)
        statements = [
            f"a adfmeta:File{', hdf:File' * is_hdf5(tree.canonicalization)}, prov:Entity",
            f"adfmeta:path {literal(tree.name)}",
            f"adfmeta:formatVersion {DESCRIPTION_VERSION}",
            f'adfmeta:fingerprint "{self._fingerprint}"',
            f"adfmeta:describedIn run:{self._run}",
            f"prov:wasGeneratedBy run:{self._run}",
            f"adf-audit:hasDigestMethod {self._method(())}",
        ]
        if root and root.kind is Kind.GROUP:
            statements.append(f"hdf:rootGroup file:_{self._ids['/']}")
        if root and root.digest is not None:
            statements.append(f"adf-audit:hasDigest file:_{self._ids['/']}-digest")
        if user_block := user_block_text(tree.user_block):
            statements.append(f'adfmeta:userBlock "{user_block}"')
        if tree.replaces:  # a reader without inference knows only the second
            statements.append(f"prov:wasRevisionOf {iri(tree.replaces)}")
            statements.append(f"prov:wasDerivedFrom {iri(tree.replaces)}")
        file = said("file:", [*statements, f"adfmeta:record {record}"])
        return f"\n@prefix file: <{self.part.file}> .\n{file}{self._record(record)}"

    def _record(self, name: str) -> str:
        tree, text = self._tree, ""
        statements = [
            "a adfmeta:Record",
            f"prov:wasGeneratedBy run:{self._run}",
            f'adfmeta:recordFingerprint "{self._record_fingerprint}"',
            *literals("adfmeta:missingFile", tree.missing_files),
        ]
        if stored := tree.file_bytes:
            statements += (
                f"dcat:byteSize {stored.size}",
                f'adfmeta:sha256 "{stored.sha256.hex()}"',
                f'adfmeta:blake3 "{stored.blake3.hex()}"',
            )
        if tree.ranges:
            statements.append(f"adfmeta:rangeSize {tree.ranges.size}")
            statements.append(f"adfmeta:rangeDigests {binary_literal(tree.ranges.digests)}")
        if tree.replaces:
            statements.append(f"adfmeta:replaces {iri(tree.replaces)}")
        if tree.has_values:
            statements.append("adfmeta:hasValues true")
        for kind, path, message in sorted({(f.kind, f.path, f.message) for f in tree.known_damage}):
            damage = f"{name}-{content_id(kind, path, message)[:16]}"
            statements.append(f"adfmeta:knownDamage {damage}")
            about = [
                f"adfmeta:findingKind {literal(kind)}",
                f"adfmeta:objectPath {literal(path)}",
                f"adfmeta:message {literal(message)}",
            ]
            text += said(damage, about)
        return text + said(name, statements)

    def _node(self, node: Node, details: str = "") -> str:
        name = f"file:_{self._ids[node.path]}"
        text = (
            f"\n{name} a {CLASSES[node.kind]} ;\n    adfmeta:path {literal(node.path)} ;\n"
            "    adfmeta:inFile file:"
        )
        if node.path != "/":
            text += f" ;\n    hdf:name {literal(last_name(node.path))}"
        text += _typed(node.datatype, node.shape)
        if node.target is not None:
            text += f" ;\n    adfmeta:target {literal(node.target)}"
        if node.problem is not None:
            text += f" ;\n    adfmeta:problem {literal(node.problem)}"
        if node.other_files:
            text += " ;\n    ".join(["", *literals("adfmeta:otherFile", node.other_files)])
        text += _binary("fillValueDigest", node.fill_value) + _binary("valueDigest", node.content)
        text += details
        if node.digest is not None:
            text += (
                f" ;\n    adf-audit:hasDigest {name}-digest .\n"
                f"{name}-digest a adf-audit:Digest ;\n"
                "    prov:wasDerivedFrom file: ;\n"
                f"    adf-audit:hasDigestMethod {self._method(())} ;\n"
                f"    adf-audit:digestValue {binary_literal(node.digest)}"
            )
        return text + " .\n"

    def _attributes_of(self, node: Node) -> str:
        if node.attributes is None:
            return " ;\n    adfmeta:omits adfmeta:attribute"
        if not node.attributes:
            return ""
        found = [
            self._attributes.get(item) or self._attribute(node, *item)
            for item in node.attributes.items()
        ]
        subjects, values = zip(*found, strict=True)
        return " ;\n    adfmeta:attribute " + ",\n        ".join(subjects) + "".join(values)

    def _attribute(self, node: Node, name: str, attribute: Attribute) -> tuple[str, str]:
        """The attribute's own node, and what its holder states of its value."""
        head = _attribute_head(name, attribute.datatype, attribute.shape)
        subject, value = f"attribute:{attribute_id(name, attribute)}", ""
        self._share(subject, [head + _binary("valueDigest", attribute.digest)])
        if self._tree.has_values:
            data = (node.attribute_values or {}).get(name)
            turtle = attribute_literal(attribute, data)
            value = stated(property_for("attr", name), turtle)
            if data and turtle:
                text = said(subject, [f"adfmeta:valueBytes {binary_literal(data)}"])
                self._shared.append((f"{subject} value", text))
        self._attributes[name, attribute] = subject, value
        return subject, value

    def _hash_dataset(self, blocks: Blocks, name: str) -> Iterator[str]:
        size, value = DIGEST_SIZES.get(self._tree.algorithm), ""
        if size:
            digest = table_digest(self._tree.algorithm, blocks)
            value = f" ;\n    adf-audit:digestValue {binary_literal(digest)}"
        yield (
            f"{name}-blocks a adf-hash:HashDataSet ;\n"
            f"    adf-audit:hasDigest {name}-blocks-digest .\n"
            f"{name}-blocks-digest a adf-audit:Digest ;\n"
            f"    adf-hash:checksumDatasetOf {name} ;\n"
            f"    adf-audit:hasDigestMethod {self._method(blocks.shape)}{value} .\n"
        )
        step = size * BLOCKS_PER_PACK if size else len(blocks.digests) or 1
        for number, start in enumerate(range(0, len(blocks.digests), step)):
            pack, digests = f"{name}-blocks-{number}", blocks.digests[start : start + step]
            yield (
                f"{name}-blocks adfmeta:blockPack {pack} .\n"
                f"{pack} adfmeta:firstBlock {number * BLOCKS_PER_PACK} ;\n"
                f"    adfmeta:blockDigests {binary_literal(digests)} .\n"
            )

    def _method(self, block: Shape) -> str:
        if block not in self._methods:
            rules, algorithm = self._tree.canonicalization, self._tree.algorithm
            term = f"lc-hash:{algorithm}" if algorithm in DIGEST_SIZES else iri(algorithm)
            statements = ["a adf-audit:DigestMethod", f"adf-audit:hasDigestAlgorithm {term}"]
            if rules:
                statements.append(f"adf-audit:hasCanonicalizationAlgorithm {iri(rules)}")
            for order, size in enumerate(block, 1):
                dimension = f"dimension:{order}-{size}"
                about = [f"hdf:order {order}", f"adf-hash:hashBlockSize {size}"]
                self._share(dimension, ["a adf-hash:HashDimensionDescription", *about])
                statements.append(f"adf-hash:hashDimension {dimension}")
            self._methods[block] = f"method:{content_id(rules, algorithm, shape_text(block))}"
            self._share(self._methods[block], statements)
        return self._methods[block]

    def _share(self, subject: str, statements: list[str]) -> None:
        self._shared.append((subject, said(subject, statements)))


def _binary(term: str, value: bytes | None) -> str:
    return "" if value is None else f" ;\n    adfmeta:{term} {binary_literal(value)}"


@lru_cache(maxsize=1024)
def _typed(datatype: str | None, shape: Shape | None) -> str:
    text = "" if datatype is None else f" ;\n    adfmeta:datatype {literal(datatype)}"
    return text if shape is None else f'{text} ;\n    adfmeta:shape "{shape_text(shape)}"'


@lru_cache(maxsize=1024)
def _attribute_head(name: str, datatype: str, shape: Shape | None) -> str:
    return f"a adfmeta:Attribute ;\n    hdf:name {literal(name)}{_typed(datatype, shape)}"
