"""What a signature of a catalogue is on: one event's digest, so that the catalogue may go on."""

from pathlib import Path

from adfmeta._digest.findings import FileProblem
from adfmeta._records.catalogue.store import Catalogue
from adfmeta._records.catalogue.verify import verify_catalogue


def statement(copy: Path, event: int | None = None) -> tuple[Path, int, int]:
    """Write the signed text beside a private copy. Raises FileProblem if that does not verify.

    Returns the text's path, the number of its `event`, by default the last, and that of the last.
    """
    if findings := verify_catalogue(copy).findings:
        raise FileProblem(findings[0])
    with Catalogue(copy) as catalogue:
        last = catalogue.head.number
        signed = catalogue.event(min(event or last, last))
    path = copy.parent.with_name("statement")
    path.write_bytes(f"adfmeta catalogue, event {signed.number}: {signed.digest}\n".encode())
    return path, signed.number, last
