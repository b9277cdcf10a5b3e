"""`sign`: vouch for a description, a checksum list or a history with an SSH key."""

import os
from collections.abc import Iterable
from pathlib import Path

from adfmeta._check.graph_sources import described_trees
from adfmeta._digest.findings import FileProblem
from adfmeta._digest.outcome import FileReport, counted
from adfmeta._digest.tree import Tree
from adfmeta._errors import AdfmetaError, DamagedError, Status, UnverifiableError
from adfmeta._files.remote import is_url, public
from adfmeta._graph.history.paths import name_of
from adfmeta._graph.history.replay import replay
from adfmeta._graph.history.verify import read_history
from adfmeta._records.catalogue.signing import write_statement
from adfmeta._records.checksum_lists import listed_trees
from adfmeta._records.signatures import ssh
from adfmeta._records.signatures.check import (
    cut_to_signed,
    is_weak,
    private_copy,
    refuse_weak,
    signed_text,
)
from adfmeta._records.signatures.signature_file import (
    Extent,
    Signature,
    read_signature,
    signature_path,
    write_signature,
)
from adfmeta._records.sources import SourceKind, kind_of
from adfmeta._report.report import Report
from adfmeta._types import StrPath
from adfmeta._verbs.validate import validate

_WHAT_TO_SIGN = "Sign a description, a checksum list or a history; `describe` writes one for data."


def sign(path: StrPath, *, key: StrPath) -> Report:
    """Write a detached SSH signature, in the namespace "adfmeta", to `path` + ".sig".

    Args:
        path: A description, a checksum list, a history or a catalogue. It is not changed. The last
            two are signed up to their last entry, and may grow afterwards.
        key: A private SSH key, or the public key of one that ssh-agent holds. OpenSSH's
            ssh-keygen does the signing, and asks for a passphrase if the key has one.

    Returns:
        A report on the one file. Its `checked` says what was signed, and where the signature is.

    Raises:
        DamagedError: The record does not validate, or a history no longer fits its last signature.
        UnverifiableError: It could not be validated in full.
        AdfmetaError: It is no such record, it rests on MD2, MD5 or SHA-1 alone, or ssh-keygen
            is missing or could not use the key.
    """
    name = os.fspath(path)
    if is_url(path):
        raise AdfmetaError(
            f"{public(name)} is a URL, and only a local file can be signed",
            "Sign it before it is uploaded, and upload the .sig file beside it.",
        )
    if os.path.isdir(path) or kind_of(path).is_data:
        raise AdfmetaError(f"{name} is data or a folder, and is not signed itself", _WHAT_TO_SIGN)
    earlier = read_signature(path)
    if earlier and earlier.text and not earlier.is_ssh:
        raise AdfmetaError(
            f"{signature_path(path)} is no SSH signature, so it is kept", "Move it away first."
        )
    # What is validated is what is signed, even if the file changes meanwhile.
    with private_copy(path) as copy:
        try:
            what, extent = _checked(copy)
            signature = Signature(ssh.sign(signed_text(copy), key), extent)
            if extent and earlier and earlier.is_ssh:
                _refuse_rewritten(copy, earlier)
        except AdfmetaError as error:
            kind = AdfmetaError if isinstance(error, FileProblem) else type(error)
            cause = error.cause.replace(str(copy), name)
            raise kind(f"{name} was not signed: {cause}", error.advice) from None
    write_signature(path, signature)
    report = Report([FileReport(name, checked=f"{what}, in {signature_path(path)}")])
    report._success = "signed"
    return report


def _checked(copy: Path) -> tuple[str, Extent | None]:
    """What the record holds, in words, and how far a history reaches. Raises if it is unfit."""
    kind = kind_of(copy)
    if kind is SourceKind.CATALOGUE:
        last, _ = write_statement(copy, signed_text(copy))
        return f"a catalogue up to entry {last}", Extent(last, copy.stat().st_size)
    if kind is SourceKind.HISTORY:
        report, chain = read_history(copy, keep=True)
        _refuse_faults(report.status, (f"{f.path}: {f.message}" for f in report.findings), "verify")
        versions = replay(chain.runs()).items()
        _refuse_weak([(name_of(key), v.algorithm) for key, v in versions if is_weak(v.algorithm)])
        last = chain.heads[-1].entry.number
        return f"a history up to entry {last}", Extent(last, copy.stat().st_size)
    if kind is SourceKind.LIST:
        return f"a list of {_strong_files(listed_trees(copy))}", None
    (validation,) = validate(copy).files
    trees = [] if validation.status is Status.ERROR else described_trees(copy)
    if trees or validation.status is not Status.UNVERIFIABLE:  # as RDF about other things is
        _refuse_faults(validation.status, (v.message for v in validation.findings), "validate")
    return f"a description of {_strong_files(trees)}", None


def _strong_files(trees: list[Tree]) -> str:
    newest = {tree.name: tree for tree in trees}
    if not newest:
        raise AdfmetaError("it describes no file", _WHAT_TO_SIGN)
    _refuse_weak([(name, tree.algorithm) for name, tree in newest.items() if refuse_weak(tree)])
    return counted(len(newest), "file")


def _refuse_faults(status: Status, messages: Iterable[str], command: str) -> None:
    if status is not Status.INTACT:
        kinds = {Status.DAMAGED: DamagedError, Status.UNVERIFIABLE: UnverifiableError}
        first = next(iter(messages), "").removeprefix("/: ").rstrip(".")
        advice = (
            _WHAT_TO_SIGN if status is Status.ERROR else f"`adfmeta {command}` on it tells all."
        )
        raise kinds.get(status, AdfmetaError)(f"it does not validate: {first}", advice)


def _refuse_weak(files: list[tuple[str, str | None]]) -> None:
    if files:
        name, algorithm = files[0]
        more = f" and {len(files) - 1:,} more" if files[1:] else ""
        raise AdfmetaError(
            f"its record of {name}{more} rests on {algorithm} alone, which a forger can match",
            "Record the data with sha256, and sign that.",
        )


def _refuse_rewritten(copy: Path, earlier: Signature) -> None:
    """A new signature would replace the only evidence that signed entries were removed."""
    try:
        cut_to_signed(copy, earlier)
    except FileProblem as problem:
        if problem.status is Status.DAMAGED:
            raise DamagedError(
                f"it no longer fits its last signature: {problem.finding.message}",
                "Restore it, or remove that signature to vouch for it as it is.",
            ) from None
