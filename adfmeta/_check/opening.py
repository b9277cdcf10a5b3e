"""Opening what a user names as a record, of whatever kind, perhaps remote or signed."""

import os
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from adfmeta._errors import AdfmetaError
from adfmeta._files.names import place_of
from adfmeta._files.remote import downloaded, is_url, public
from adfmeta._records.checksum_lists import ChecksumList, starts_as_list
from adfmeta._records.description import DescriptionRecord
from adfmeta._records.record import Record
from adfmeta._records.sources import SourceKind, kind_of
from adfmeta._types import GraphSource, StrPath
from adfmeta.engines._base import is_path

if TYPE_CHECKING:
    from adfmeta._records.signatures.signature_file import Signers


def record_label(source: GraphSource) -> str:
    """What reports call the record or graph that the user gave."""
    if not isinstance(source, str | os.PathLike):
        return "the description"
    return "standard input" if os.fspath(source) == "-" else public(os.fspath(source))


def open_record(
    source: GraphSource,
    stack: ExitStack,
    notes: list[str],
    *,
    root: StrPath | None = None,
    signers: "Signers | None" = None,
    excludes: Sequence[str] = (),
) -> Record:
    """It can be used as long as `stack` is open. What the user should know is added to `notes`.

    Raises FileProblem if none of the allowed `signers` has signed it.
    """
    label, signed = record_label(source), None
    local = stack.enter_context(downloaded(source)) if is_url(source) else source
    if signers is not None:
        from adfmeta._records.signatures.check import download_signature, signed_copy

        if not isinstance(local, str | os.PathLike):
            raise AdfmetaError("only a file has a signature", "Give the description's path.")
        if is_url(source):
            download_signature(source, os.fspath(local))
        signed = stack.enter_context(signed_copy(local, signers))
        notes += signed.notes
    elif isinstance(local, str | os.PathLike) and os.path.isfile(f"{os.fspath(local)}.sig"):
        notes.append(f"the signature {label}.sig was not checked; --signers does that")
    kind = kind_of(signed.path if signed else local)
    record: Record
    if kind is SourceKind.HISTORY:
        from adfmeta._records.history import HistoryRecord

        if is_url(source):
            raise AdfmetaError(
                "a check against a history does not go with a URL",
                "A history knows files by their paths from its folder. Use a description instead.",
            )
        record = HistoryRecord(local, signed and signed.path, excludes)  # type: ignore[arg-type]
    elif kind is SourceKind.CATALOGUE:
        from adfmeta._records.catalogue.record import CatalogueRecord
        from adfmeta._records.catalogue.store import Catalogue

        catalogue = stack.enter_context(Catalogue(signed.path if signed else local))  # type: ignore[arg-type]
        record = CatalogueRecord(catalogue, signed.event if signed else None)
        record.label = label
    else:
        record = _described_or_listed(signed.path if signed else local, kind, label, stack)
    record.signer = signed.signer if signed else None
    record.root = None if root is None else place_of(root)
    return record


def _described_or_listed(source: Any, kind: SourceKind, label: str, stack: ExitStack) -> Record:
    if kind is SourceKind.LIST:
        return ChecksumList(source, label)
    from adfmeta._graph.description.contents import Contents, open_contents

    if kind.is_data or not is_path(source):
        from adfmeta._check.graph_sources import graph_quads

        return DescriptionRecord(Contents.of(graph_quads(source, describing=False)), label)
    if os.path.isfile(source) or os.path.isdir(source):
        return DescriptionRecord(stack.enter_context(open_contents(source)), label)
    from adfmeta._graph.io.document import Document
    from adfmeta._graph.io.load import read_quads

    piped = Document(source)  # which holds it, as a pipe can be read only once
    if starts_as_list(next(piped.chunks(), b"")):
        return ChecksumList(source, label, b"".join(piped.chunks()))
    return DescriptionRecord(Contents.of(read_quads(piped)), label)
