"""A new description that keeps an earlier one's entries as they are, each with its run."""

from collections.abc import Collection, Iterable
from functools import partial
from itertools import chain

from adfmeta._digest.tree import Tree
from adfmeta._errors import AdfmetaError
from adfmeta._graph.description.contents import Contents, Settings
from adfmeta._graph.description.lookup import HdtIndex, as_hdt_node
from adfmeta._graph.description.own_turtle import OwnTurtle
from adfmeta._graph.description.save import write_description, write_hdt
from adfmeta._graph.description.statements import Index
from adfmeta._graph.description.write import TurtleFragment, describe_turtle
from adfmeta._graph.io.formats import HDT, TURTLE, Format, output_format
from adfmeta._graph.io.load import read_own_turtle
from adfmeta._graph.io.save import write_quads
from adfmeta._graph.run import Run
from adfmeta._types import StrPath


def write_update(
    old: Contents,
    output: StrPath,
    files: Iterable[Tree | TurtleFragment],
    run: Run,
    *,
    drop: Collection[str] = (),
    base: str | None = None,
    settings: Settings | None = None,
    format: str | Format | None = None,
) -> None:
    """Write `old` without the names in `drop`, and with `files`. `settings` default to the old.

    `old` comes from `open_contents`, and stays usable when `output` replaces its file. If it is
    not whole this raises AdfmetaError, as a new list of files would hide that.
    """
    if faults := old.faults():
        raise AdfmetaError(faults[0].message, "Or describe everything again, without --update.")
    index, format, drop = old.index, output_format(output, format), set(drop)
    dropped = {file for name in drop for file in old.subjects(name)}
    names = {file: name for name in old.names() if name not in drop for file in old.subjects(name)}
    parts, settings = old.lists.parts_of(names), settings or old.settings
    describe = partial(describe_turtle, files, run, base, settings, kept_parts=parts)
    if format is TURTLE and isinstance(index, OwnTurtle):
        write_description(describe(kept_text=[index.without(dropped)]), output, format=format)
        return
    index.load_all()
    gone = _nodes_to_remove(index, dropped, old.lists.subjects())
    unnamed = dropped.difference(index.objects("adfmeta:replaces"))  # which fingerprints cover
    if format is HDT and isinstance(index, HdtIndex):
        triples = index.table.without(map(as_hdt_node, gone), unnamed)
        write_hdt(describe(), output, onto=triples, is_as_written=index.is_as_written)
        return
    *new, last = read_own_turtle(describe())
    restated = set(new)
    remaining = (
        quad
        for quad in old.quads
        if getattr(quad.subject, "value", None) not in gone
        and getattr(quad.object, "value", None) not in unnamed
        and quad not in restated
    )
    # The list of files begins before the kept entries and ends after them, so that any cut shows.
    write_quads(chain(new, remaining, [last]), output, format=format)


def _nodes_to_remove(index: Index, files: set[str], lists: list[str]) -> set[str]:
    """These files and lists, all that belongs to them, and what only they share."""

    def forward(subjects: Iterable[str], predicate: str) -> set[str]:
        return set(index.across(list(subjects), predicate))

    def backward(predicate: str, values: Iterable[str]) -> set[str]:
        return {subject for each in values for subject in index.subjects(predicate, each)}

    def unused(nodes: set[str], *predicates: str) -> set[str]:
        return {n for n in nodes if all(gone.issuperset(index.subjects(p, n)) for p in predicates)}

    objects, records = backward("adfmeta:inFile", files), forward(files, "adfmeta:record")
    table_digests = backward("adf-hash:checksumDatasetOf", objects)
    tables = backward("adf-audit:hasDigest", table_digests)
    gone = {*files, *lists, *objects, *records, *table_digests, *tables}
    gone |= forward(objects, "adf-audit:hasDigest") | forward(tables, "adfmeta:blockPack")
    gone |= forward(records, "adfmeta:knownDamage")
    runs = forward(lists, "prov:wasGeneratedBy") | forward(files, "adfmeta:describedIn")
    gone |= unused(runs, "prov:wasGeneratedBy", "adfmeta:describedIn")
    return gone | unused(forward(objects, "adfmeta:attribute"), "adfmeta:attribute")
