"""Checking a signature before the signed bytes are used.

The signature is checked on a private copy, and the caller reads that copy. So a file that is
replaced in between cannot borrow the signature of the one before.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._digest.outcome import FileReport
from adfmeta._digest.tree import Tree
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.remote import downloaded, public, sibling, split_query
from adfmeta._files.remote.protocol import NotFound
from adfmeta._graph.history.format import Content, entry_ends, is_history
from adfmeta._graph.history.read import last_head, reading
from adfmeta._graph.history.verify import verify_history
from adfmeta._graph.vocabulary import PROV
from adfmeta._limits import MIB
from adfmeta._records.catalogue.signing import write_statement
from adfmeta._records.catalogue.store import Catalogue
from adfmeta._records.catalogue.verify import verify_catalogue
from adfmeta._records.signatures import ssh
from adfmeta._records.signatures.signature_file import (
    Signature,
    Signers,
    read_signature,
    signature_path,
)
from adfmeta._records.sources import is_catalogue
from adfmeta._types import StrPath
from adfmeta.engines._base import open_input

# ssh-keygen itself does not note how much of a history it signed, so each try hashes it again.
_ENDS_TO_TRY = 100
_WEAK_ALGORITHMS = ("crc32", "md2", "md4", "md5", "sha1", "ripemd160")


class Signed(NamedTuple):
    """`path` is a copy under the same name. Of a history it holds only the signed entries.

    Of a catalogue, only what it held after the event `event` is signed.
    """

    path: Path
    signer: str
    notes: list[str]
    event: int | None = None


@contextmanager
def private_copy(path: StrPath) -> Iterator[Path]:
    """A copy under the same name, in a folder that only this user can write to."""
    with TemporaryDirectory(prefix="adfmeta-") as folder:
        copy = Path(folder, "copy", os.path.basename(path))
        copy.parent.mkdir()
        if is_catalogue(path):
            with Catalogue(path) as catalogue:
                catalogue.copy_to(copy)
        elif is_history(path):
            with reading(path) as content:  # waits for an entry that is being written
                copy.write_bytes(content)
        else:
            with open_input(path) as original, open(copy, "xb") as file:
                shutil.copyfileobj(original, file, MIB)
        yield copy


@contextmanager
def signed_copy(path: StrPath, signers: Signers | StrPath) -> Iterator[Signed]:
    """A copy of the bytes that one of `signers` signed.

    Raises FileProblem: damaged if the signature does not match, else unverifiable.
    """
    trust = (signers if isinstance(signers, Signers) else Signers(signers)).read()
    name = os.fspath(path)
    if name == "-" or os.path.isdir(path):
        raise ssh.unverifiable(f"only a file can have a signature, and {name} is none")
    with private_copy(path) as copy:
        signature = read_signature(path)
        if signature is None:
            raise ssh.unverifiable(f"{name} is not signed: there is no {signature_path(path)}")
        try:
            notes = cut_to_signed(copy, signature)
            signer = _signer(signed_text(copy), _beside(copy, signature), trust, notes)
        except FileProblem as problem:
            verdict = "does not match" if problem.status is Status.DAMAGED else "cannot be trusted"
            message = f"the signature of {name} {verdict}: {problem.finding.message}"
            raise FileProblem(replace(problem.finding, message=message)) from None
        event = signature.extent.entry if signature.extent else None
        yield Signed(copy, signer, [f"{name} is {note}" for note in notes], event)


def signed_text(copy: Path) -> Path:
    """The file that the signature of a `private_copy` is on. A catalogue has one beside it."""
    return copy.parent.with_name("statement.nt") if is_catalogue(copy) else copy


def download_signature(url: str, path: str) -> None:
    """Put the signature of the record at `url` beside its copy `path`. Raises FileProblem."""
    wanted = sibling(url, ".sig")
    # A token may be good for both files. A presigned URL is not, but the signature may be public.
    for place in dict.fromkeys([wanted, split_query(wanted)[0]]):
        try:
            with downloaded(place) as copy:
                shutil.move(copy, signature_path(path))
            return
        except AdfmetaError as error:
            if wanted == split_query(wanted)[0] and not isinstance(error, NotFound):
                raise
    message = f"{public(url)} is not signed: there is no {public(wanted)}"
    if split_query(wanted)[1]:
        message = (
            f"the signature {public(wanted)} cannot be found, perhaps as the URL is good for one "
            "file alone. Download both, and name the local file"
        )
    raise ssh.unverifiable(message)


def cut_to_signed(copy: Path, signature: Signature) -> list[str]:
    """Leave only the signed bytes in a `private_copy`. For a history, say how far they reach."""
    stored = _beside(copy, signature)
    if not signature.is_ssh:
        raise _damaged("its .sig file is no SSH signature, or is broken")
    if is_catalogue(copy):
        event = signature.extent.entry if signature.extent else None
        event, last = write_statement(copy, signed_text(copy), event)
        if ssh.matches(signed_text(copy), stored):
            return [_extent_note(event, last)]
        raise _damaged("it is an older or another catalogue than the one that was signed")
    if not is_history(copy):
        if ssh.matches(copy, stored):
            return []
        raise _damaged("the file or its signature was changed after signing")
    with reading(copy) as content:
        whole, last, ends = (
            len(content),
            _last_entry(copy, content),
            entry_ends(content, _ENDS_TO_TRY),
        )
    if signature.extent and whole < signature.extent.size and last < signature.extent.entry:
        signed = signature.extent.entry
        raise _damaged(f"it was signed up to entry {signed}, and is cut off after entry {last}")
    for size in [min(signature.extent.size, whole)] if signature.extent else [whole, *ends]:
        os.truncate(copy, size)
        if is_history(copy) and ssh.matches(copy, stored):
            with reading(copy) as content:
                return [_extent_note(_last_entry(copy, content), last)]
    if not signature.extent and len(ends) == _ENDS_TO_TRY:
        raise ssh.unverifiable(
            f"it fits none of the last {_ENDS_TO_TRY} entries. `adfmeta sign` notes where it signed"
        )
    raise _damaged("signed entries, or the signature, were changed or removed after signing")


def verify_signed(path: StrPath, signers: Signers | StrPath, head: str | None = None) -> FileReport:
    """A report on the signature of a record. Of a history, on the chain of entries too."""
    report = FileReport(os.fspath(path), checked="its signature")
    if is_catalogue(path):
        if (report := verify_catalogue(path, head)).findings:
            return report
    elif is_history(path):
        report = verify_history(path, head)
    try:
        with signed_copy(path, signers) as signed:
            report.signer = signed.signer
            report.notes += signed.notes
    except FileProblem as problem:
        report.findings.append(problem.finding)
    return report


def is_weak(algorithm: str | None) -> bool:
    """Whether two files with one digest can be made."""
    return algorithm in _WEAK_ALGORITHMS


def refuse_weak(tree: Tree) -> Finding | None:
    """The finding for a record that rests on a weak digest alone."""
    return weak_digest(tree.algorithm) if is_weak(tree.algorithm) and not tree.file_bytes else None


def weak_digest(algorithm: str | None) -> Finding:
    """The finding for a file that only a weak digest in a signed record speaks for."""
    message = (
        f"the signed record rests on {algorithm}, for which two files with one digest can be "
        "made. Record it with sha256, and sign that"
    )
    return Finding(FindingKind.SIGNATURE, "/", message, status=Status.UNVERIFIABLE)


def _signer(copy: Path, signature: Path, trust: tuple[bytes, bytes], notes: list[str]) -> str:
    """A signature states no time. For an expired key, the signed record's own date must do."""
    try:
        return ssh.signer(copy, signature, *trust)
    except ssh.Expired:
        if (date := _date_of(copy)) is None:
            raise
        signer = ssh.signer(copy, signature, *trust, date)
    notes.append(f"signed with a key that has expired since the record's own date, {date:%F}")
    return signer


def _date_of(copy: Path) -> datetime | None:
    """When the last run began that a description or a history tells of."""
    from adfmeta._graph.io.load import read_quads

    with suppress(AdfmetaError, ValueError, OverflowError, OSError):
        times = (q.object for q in read_quads(copy) if q.predicate.value == f"{PROV}startedAtTime")
        return max(datetime.fromisoformat(getattr(t, "value", "")).astimezone() for t in times)
    return None


def _last_entry(path: Path, content: Content) -> int:
    head = last_head(path, content)
    return head.entry.number if head else 0


def _extent_note(signed: int, last: int) -> str:
    rest = f"entry {last} is" if last == signed + 1 else f"entries {signed + 1} to {last} are"
    return f"signed up to entry {signed}" + (f"; {rest} not signed" if last > signed else "")


def _beside(copy: Path, signature: Signature) -> Path:
    stored = copy.parent.with_name("signature")
    stored.write_bytes(signature.text)
    return stored


def _damaged(message: str) -> FileProblem:
    return FileProblem(Finding(FindingKind.SIGNATURE, "/", message))
