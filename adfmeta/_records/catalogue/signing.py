"""What a signature of a catalogue is on: one event's digest, so that the catalogue may go on."""

from pathlib import Path

from adfmeta._graph.vocabulary import PROV
from adfmeta._records.catalogue.store import Catalogue
from adfmeta._records.catalogue.verify import check_catalogue


def write_statement(copy: Path, target: Path, event: int | None = None) -> tuple[int, int]:
    """Write what is signed of a catalogue's `event`. Returns its number, and that of the last.

    Raises CatalogueDamage unless all of the catalogue verifies.
    """
    with Catalogue(copy) as catalogue:
        for finding in check_catalogue(catalogue).findings:
            raise catalogue.damage(finding.message)
        last = catalogue.head.number
        signed = catalogue.event(min(event or last, last))
    started = signed.header["started"]
    line = f'<urn:adfmeta:event:{signed.digest}> <{PROV}startedAtTime> "{started}" .\n'
    target.write_bytes(line.encode())
    return signed.number, last
