"""Opening what `--against` names: a description or a checksum list, perhaps remote or signed."""

import os
import shutil
from contextlib import ExitStack
from typing import Any

from adfmeta._check.graph_sources import graph_name, graph_quads, is_data
from adfmeta._errors import AdfmetaError
from adfmeta._files.remote import downloaded, exists, is_url, sibling
from adfmeta._graph.history.format import is_history
from adfmeta._records.catalog import Catalog, ListedFiles, Records
from adfmeta._records.checksum_lists import is_checksum_list, listed_trees, starts_as_list
from adfmeta._records.signatures.check import signed_copy
from adfmeta._types import GraphSource, StrPath
from adfmeta.engines._base import is_path


def local_copy(reference: GraphSource, stack: ExitStack, *, is_signed: bool) -> GraphSource:
    """For a URL, a temporary file that lasts as long as `stack`. Anything else stays as it is."""
    if not is_url(reference):
        return reference
    path = stack.enter_context(downloaded(reference))
    if is_signed and exists(signature := sibling(reference, ".sig")):
        with downloaded(signature) as copy:
            shutil.move(copy, f"{path}.sig")
    return path


def open_catalog(
    reference: GraphSource,
    stack: ExitStack,
    *,
    label: str | None = None,
    root: StrPath | None = None,
    signers: StrPath | None = None,
) -> Catalog:
    """It can be used as long as `stack` is open. Raises FileProblem for a bad signature."""
    label, signer = label or graph_name(reference), None
    if signers is not None:
        if not isinstance(reference, str | os.PathLike):
            raise AdfmetaError("only a file has a signature", "Give the description's path.")
        reference, signer, _ = stack.enter_context(signed_copy(reference, signers))
    return Catalog(_records(reference, label, stack), label, root, signer)


def _records(reference: Any, label: str, stack: ExitStack) -> Records:
    is_rdf_file = is_path(reference) and not is_data(reference) and not is_history(reference)
    if is_rdf_file and is_checksum_list(reference):
        return ListedFiles(listed_trees(reference, label))
    from adfmeta._graph.description.contents import Contents, open_contents

    if is_rdf_file and not os.path.isfile(reference) and not os.path.isdir(reference):
        from adfmeta._graph.io.document import Document
        from adfmeta._graph.io.load import read_quads

        piped = Document(reference)  # which holds it, as a pipe can be read only once
        if starts_as_list(next(piped.chunks(), b"")):
            return ListedFiles(listed_trees(reference, label, b"".join(piped.chunks())))
        return Contents.of(read_quads(piped))
    if is_rdf_file:
        return stack.enter_context(open_contents(reference))
    return Contents.of(graph_quads(reference, describing=False))
