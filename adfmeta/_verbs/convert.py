"""`convert`: from one RDF format to another, or to a list for sha256sum."""

import os
import warnings
from dataclasses import replace
from itertools import chain
from typing import Any

from adfmeta._digest.findings import FileProblem, FindingKind
from adfmeta._digest.outcome import counted
from adfmeta._errors import AdfmetaError
from adfmeta._files.remote import is_url, public
from adfmeta._graph.io.document import Document
from adfmeta._graph.io.formats import HDT, N_QUADS, N_TRIPLES, format_by_extension, output_format
from adfmeta._graph.io.save import open_output, write_quads
from adfmeta._protect import refuse_overwriting
from adfmeta._records.checksum_lists import is_sha256_name, list_lines, sha256_digests
from adfmeta._records.sources import SourceKind, kind_of
from adfmeta._types import DataSource, GraphSource, StrPath


def convert(
    source: GraphSource | DataSource,
    output: StrPath,
    *,
    format: str | None = None,
    source_format: str | None = None,
    merge: bool = False,
) -> None:
    """Write the graph of `source` to `output`, with every literal as it was written.

    Args:
        source: RDF in any format, an ADF or HDF5 file, a description or an rdflib graph.
            "-" is standard input.
        output: The file to write, whole or not at all. "-" is standard output.
        format: What to write, if not as the name of `output` says. "sha256" turns a description
            into a list for `sha256sum -c`, as does a name such as archive.sha256.
        source_format: What `source` is, if not as its name and content say.
        merge: Join named graphs, for a format that has none.

    Raises:
        AdfmetaError: The source is unreadable, or the format cannot hold all of it.
    """
    if is_url(output):
        raise AdfmetaError(f"cannot write to {public(output)}", "Name a file, and upload that.")
    refuse_overwriting(output, [source] if isinstance(source, str | os.PathLike) else [])
    if format.lower() in ("sha256", "sha256sum") if format else is_sha256_name(output):
        _write_list(source, output, source_format)
        return
    target = output_format(output, format)
    document = None
    if isinstance(source, str | os.PathLike) and not is_url(source):
        kind = kind_of(source)
        if not source_format and kind is SourceKind.LIST:
            raise AdfmetaError(
                f"{source} is a list of check sums, not a graph",
                "Give it to `verify --against`, and then `describe` the folder.",
            )
        if kind is SourceKind.HISTORY:
            from adfmeta._check.graph_sources import history_faults

            for fault in history_faults(source, ()):
                warnings.warn(fault, stacklevel=2)
        elif source_format or format_by_extension(source) in (N_TRIPLES, HDT):
            document = Document(source, source_format)

    if document and document.format is N_TRIPLES and target is HDT:
        from adfmeta.hdt._bulk import write_from_ntriples

        with open_output(output) as stream:
            try:
                write_from_ntriples(document.chunks(), stream)
            except SyntaxError as error:
                raise document.syntax_error(error.msg, error.lineno) from error
    elif document and document.format is HDT and target in (N_TRIPLES, N_QUADS):
        from adfmeta.hdt._bulk import ntriples_chunks

        with open_output(output) as stream:
            for chunk in ntriples_chunks(document.path_or_bytes()):
                stream.write(chunk)
    else:
        from adfmeta._check.graph_sources import graph_quads
        from adfmeta._graph.io.load import read_quads

        quads = read_quads(document) if document else graph_quads(source, source_format, whole=True)
        write_quads(quads, output, format=target, merge=merge)


def _write_list(source: Any, output: StrPath, format: str | None) -> None:
    from adfmeta._check.graph_sources import graph_quads
    from adfmeta._check.opening import record_label
    from adfmeta._graph.description.contents import Contents

    contents = Contents.of(graph_quads(source, format, describing=False))
    graph = record_label(source)
    trees = {name: contents.summary(name) for name in contents.names()}
    # A list would pass on an edited or cut description as if it were sound.
    own = (f for tree in trees.values() for f in tree.findings if f.kind == FindingKind.DESCRIPTION)
    if fault := next(chain(contents.faults(), own), None):
        raise FileProblem(replace(fault, message=f"{graph}: {fault.message}"))
    digests, links = sha256_digests(trees, graph)
    if links:
        message = f"the list leaves out {counted(links, 'symbolic link')}: it cannot hold targets"
        warnings.warn(message, stacklevel=3)
    with open_output(output) as stream:
        stream.writelines(list_lines(digests))
