"""The steps that sealing, editing and unsealing share, all inside a transaction."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import h5py

from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import Outcome, counted
from adfmeta._digest.tree import Blocks, Tree
from adfmeta._errors import AdfmetaError, Status
from adfmeta.engines._base import Plan, Source
from adfmeta.engines._hdf5.file.errors import READ_ERRORS, raise_if_machine_failed, reason_of
from adfmeta.engines._hdf5.file.open import Opened, as_file_problem, explained, open_path
from adfmeta.engines._hdf5.transaction.in_place import transaction
from adfmeta.engines._hdf5.transaction.write_buffer import Pages

NOT_OURS = "the seal of another program or of a newer adfmeta"


class Refusal(Exception):
    """Ends a transaction without writing."""

    def __init__(self, outcome: Outcome) -> None:
        self.outcome = outcome


def refused(outcome: Outcome, advice: str) -> Refusal:
    """For a file with findings, which keep their status."""
    status = outcome.status if outcome.status is Status.UNVERIFIABLE else Status.ERROR
    outcome.findings.append(Finding(FindingKind.REFUSED, "/", advice, status=status))
    return Refusal(outcome)


def needs_force(cause: str, remedy: str = "Give --force to seal it all the same.") -> Refusal:
    """For a change that could do harm, although nothing is wrong with the file."""
    return refused(Outcome(), f"{cause}. {remedy}")


def accept(outcome: Outcome, differences: list[Finding]) -> None:
    """Note the `differences` that --force takes in."""
    outcome.accepted = differences
    if differences:
        outcome.notes.append(f"--force accepted {counted(len(differences), 'difference')}")


def change(path: Source, plan: Plan, work: Callable[[Pages, Opened], Outcome]) -> Outcome:
    """Commit what `work` writes to the pages, unless it raises Refusal."""
    try:
        with transaction(path) as pages, as_it_was(path, pages, plan) as file, as_file_problem():
            outcome = work(pages, file)
    except Refusal as refusal:
        outcome = refusal.outcome
    if pages.recovered:
        outcome.notes.append("an interrupted write was rolled back first")
    return outcome


@contextmanager
def as_it_was(path: Source, pages: Pages, plan: Plan) -> Iterator[Opened]:
    """The file on disk, to which the transaction has written nothing yet."""
    with open_path(path, pages.original) as file:
        with explained(path, pages.original):
            ready = Opened(file, _progress(pages, plan), pages.original.preadinto)
        yield ready


@contextmanager
def writable(path: Source, pages: Pages) -> Iterator[h5py.File]:
    """The file with the writes so far, to which h5py can add more."""
    with explained(path, pages.original):
        file = h5py.File(pages, "r+")
    with file:
        yield file


@contextmanager
def storing(path: Source, pages: Pages, plan: Plan, advice: str) -> Iterator[Opened]:
    """The file, to write or remove sums. `advice` is for when libhdf5 fails at that."""
    try:
        with writable(path, pages) as file:
            yield Opened(file, _progress(pages, plan))
    except READ_ERRORS as error:
        raise_if_machine_failed(error)
        raise AdfmetaError(
            f"libhdf5 cannot write to {os.fspath(path)} ({reason_of(error)}), so it is unchanged",
            advice,
        ) from error


def block_digests(tree: Tree) -> dict[tuple[str, str], Blocks]:
    """For `Plan._known`, so that a second pass over a file reads no block again."""
    nodes = tree.nodes.values()
    return {(n.path, tree.algorithm): n.blocks for n in nodes if n.blocks and not n.problem}


def _progress(pages: Pages, plan: Plan) -> Callable[[int], None]:
    def progress(size: int) -> None:
        pages.check()  # which is how a full disk and Ctrl-C arrive
        plan.progress(size)

    return progress
