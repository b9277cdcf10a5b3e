"""Sealing or unsealing one file."""

from dataclasses import replace

from adfmeta._check.tasks.read import other_format, user_block_digest
from adfmeta._digest.coverage import USER_BLOCK
from adfmeta._digest.outcome import Outcome
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import File
from adfmeta._files.targets import with_missing
from adfmeta._workers.request import Request, Skipped
from adfmeta.engines._hdf5.transaction.in_place import pending_journal
from adfmeta.engines._registry import HDF5, engine_for


def seal_file(request: Request, *, changed: tuple[str, ...], force: bool) -> Outcome | Skipped:
    """Seal one file, or update its seal for `changed`. A folder's other files are skipped."""
    if not is_sealable(request.file):
        return _passed_over(request.file)
    from adfmeta.engines._hdf5.seal.create import seal

    file, plan, _ = request
    outcome = seal(file.source, replace(plan, only=()), changed, force=force)
    uncovered = with_missing(file.source, outcome.uncovered)
    if not outcome.findings and not changed and user_block_digest(file.source, plan) != b"":
        uncovered.append(USER_BLOCK)
    return replace(outcome, changed=changed, uncovered=uncovered, trees=None)


def unseal_file(request: Request, *, force: bool) -> Outcome | Skipped:
    """Remove one file's seal. A folder's other files are skipped."""
    if not is_sealable(request.file):
        return _passed_over(request.file)
    from adfmeta.engines._hdf5.seal.remove import unseal

    return replace(unseal(request.file.source, request.plan, force=force), trees=None)


def is_sealable(file: File) -> bool:
    """An interrupted write may have left a file without its signature."""
    return engine_for(file.source) is HDF5 or bool(pending_journal(file.source))


def _passed_over(file: File) -> Skipped:
    if file.listed:
        return other_format(file)
    raise AdfmetaError(
        f"{file.shown} is no HDF5 file", "Only those can be sealed; describe any other."
    )
