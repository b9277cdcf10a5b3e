"""`archive extract`: a part of an archive as a BagIt bag (RFC 8493), with its own records."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from adfmeta._check.archive.survey import MISSING
from adfmeta._check.bags import DESCRIPTION
from adfmeta._check.options import as_tuple
from adfmeta._check.repair.archive import copies_of, recorded_tops, tree_for
from adfmeta._check.repair.copies import label_of
from adfmeta._check.repair.mend import Mender
from adfmeta._check.tasks.byte_digests import byte_digests
from adfmeta._digest.algorithms import algorithm_named
from adfmeta._digest.outcome import FileReport, Outcome, counted
from adfmeta._digest.tree import Kind
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import File
from adfmeta._files.names import member_path
from adfmeta._files.remote import is_url, public
from adfmeta._output import whole_file
from adfmeta._records.bag_tags import DECLARATION, INFO, PAYLOAD
from adfmeta._records.catalogue.rdf import description_turtle, history_lines
from adfmeta._records.catalogue.store import MAIN, Catalogue
from adfmeta._records.signatures import ssh
from adfmeta._records.signatures.signature_file import Signature, write_signature
from adfmeta._report.archive import ArchiveReport
from adfmeta._types import StrPath
from adfmeta._version import __version__
from adfmeta._workers.request import Request
from adfmeta.engines._base import Plan

_HISTORY, _TAG_MANIFEST = "adfmeta/history.nt", "tagmanifest-sha256.txt"
_Digests = dict[str, dict[str, bytes]]  # by the file's name in the bag, and by algorithm


def extract(
    catalogue: Catalogue,
    paths: Sequence[StrPath],
    to: StrPath,
    algorithm: str | Iterable[str] | None,
    key: StrPath | None,
) -> ArchiveReport:
    """Copy the files in `paths` into the new bag `to`, which appears whole or not at all.

    Each `algorithm` gets a manifest beside that of SHA-256. The SSH `key` signs the bag.
    """
    algorithms = sorted({"sha256", *map(algorithm_named, as_tuple(algorithm))})
    report, tops = ArchiveReport(catalogue.path, "extract"), recorded_tops(catalogue, paths)
    with _draft_for(to) as bag:
        mender = Mender(str(bag / PAYLOAD))
        payload: _Digests = {}
        passed_over = 0
        for row in (row for top in tops for row in catalogue.rows(MAIN, top)):
            recorded, name = tree_for(catalogue, row), PAYLOAD + row.name
            if recorded.nodes["/"].kind is Kind.SYMLINK:
                report.notes.append(f"{row.name} is left out, as a bag holds no symbolic link")
                continue
            if name in payload:  # a path stands for both of its Unicode forms
                continue
            copies = copies_of(catalogue, row.name)
            if os.path.lexists(member_path(str(bag), name)):
                cause = f"this disk does not tell {row.name} from another name"
                raise AdfmetaError(cause, "Extract to one that heeds letter case.")
            outcome = mender.attempt(row.name, recorded, Outcome([MISSING]), copies)
            if name != name.rstrip():
                report.notes.append(f"{row.name!r} ends in a blank, which bagit.py does not read")
            if outcome.repair and not outcome.findings:  # as of a file that was recorded damaged
                passed_over += not outcome.repair.sources.keys() <= set(map(label_of, copies[0]))
                proved = {"sha256": recorded.file_bytes.sha256} if recorded.file_bytes else {}
                payload[name] = proved | _digests(bag, name, set(algorithms) - proved.keys())
            else:
                report.add(FileReport(row.name, outcome.findings[:1]))
        catalogue.require_sound()
        if report.files:
            report.counts["damaged"] = len(report.files) + report.omitted
            report.notes.append(f"the bag {os.fspath(to)} was not made")
            return report
        if not payload:
            raise AdfmetaError("there is no file to extract", "Name one that is no link.")
        report.counts["extracted"] = len(payload)
        if passed_over:
            note = f"a copy that counts as good did not give {counted(passed_over, 'file')}"
            report.notes.append(f"{note}; `adfmeta archive audit --all` tells which, and why")
        names = [name.removeprefix(PAYLOAD) for name in payload]
        records = {
            DESCRIPTION: description_turtle(catalogue, names),
            _HISTORY: history_lines(catalogue, names),
        }
        _write_tags(bag, payload, algorithms, records)
        if key is not None:
            write_signature(bag / _TAG_MANIFEST, Signature(ssh.sign(bag / _TAG_MANIFEST, key)))
        with suppress(FileNotFoundError):
            os.rmdir(to)
        os.rename(bag, to)
    return report


@contextmanager
def _draft_for(to: StrPath) -> Iterator[Path]:
    if is_url(to) or (os.path.lexists(to) and (not os.path.isdir(to) or os.listdir(to))):
        cause = f"cannot make a bag at {public(os.fspath(to))}"
        raise AdfmetaError(cause, "Name a local folder that is new or empty.")
    bag = Path(os.path.abspath(to)).with_name(f".adfmeta-{os.urandom(6).hex()}.part")
    try:
        for folder in bag, bag / PAYLOAD, (bag / DESCRIPTION).parent:
            folder.mkdir()
        yield bag
    except OSError as error:
        advice = "Name a place in a folder that exists, is writable and has room."
        raise AdfmetaError(f"cannot write {os.fspath(to)}: {error.strerror}", advice) from error
    finally:
        shutil.rmtree(bag, ignore_errors=True)


def _digests(bag: Path, name: str, algorithms: Iterable[str]) -> dict[str, bytes]:
    path = member_path(str(bag), name)
    request = Request(File(path, path, name), Plan())
    return byte_digests(request, algorithms=algorithms) if algorithms else {}


def _write_tags(
    bag: Path, payload: _Digests, algorithms: list[str], records: Mapping[str, Iterable[bytes]]
) -> None:
    # Version 1.0 encodes "%" in a manifest, which bagit.py does not decode.
    version = "0.97" if any("%" in name for name in payload) else "1.0"
    size = sum(os.path.getsize(member_path(str(bag), name)) for name in payload)
    declaration = f"BagIt-Version: {version}\nTag-File-Character-Encoding: UTF-8\n"
    info = (
        f"Bag-Software-Agent: adfmeta {__version__}\nBagging-Date: {datetime.now(UTC):%Y-%m-%d}\n"
        f"Payload-Oxum: {size}.{len(payload)}\n"
    )
    tags = {DECLARATION: [declaration.encode()], INFO: [info.encode()], **records}
    tags |= {f"manifest-{each}.txt": _manifest(payload, each) for each in algorithms}
    for name, pieces in tags.items():
        with whole_file(bag / name) as file:
            file.writelines(pieces)
    with whole_file(bag / _TAG_MANIFEST) as file:
        file.writelines(_manifest({n: _digests(bag, n, ["sha256"]) for n in tags}, "sha256"))


def _manifest(digests: _Digests, algorithm: str) -> Iterator[bytes]:
    for name, found in digests.items():
        path = name.replace("\r", "%0D").replace("\n", "%0A")
        try:
            yield f"{found[algorithm].hex()}  {path}\n".encode()
        except UnicodeEncodeError:
            cause = f"the name {name!r} is not UTF-8, which a bag needs"
            raise AdfmetaError(cause, "Rename the file, and accept that.") from None
