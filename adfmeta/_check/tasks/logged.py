"""Checking one file against a root digest, which is all that a history holds of it."""

from collections.abc import Iterator
from dataclasses import replace

from adfmeta._check.tasks.access import on_disk
from adfmeta._check.tasks.read import read_like
from adfmeta._digest.algorithms import DEFAULT_ALGORITHM
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import Outcome, outcome_of
from adfmeta._digest.tree import hexadecimal
from adfmeta._files.zarr_stores import is_store_folder
from adfmeta._workers.request import Request
from adfmeta.engines._base import BlockShape, Plan, is_path
from adfmeta.engines._plain import plain_tree
from adfmeta.engines._registry import HDF5, PLAIN, engine_for


def read_as_logged(request: Request) -> Outcome:
    """An outcome with the recorded digest, if the data gives it in any way that the run may have.

    `request.recorded` is a `logged_tree`.
    """
    if request.file.link is not None:
        return Outcome([Finding(FindingKind.MISSING, "/", "a symbolic link stands in its place")])
    assert request.recorded is not None
    logged = hexadecimal(request.recorded.digest)
    with on_disk(request) as local:
        outcomes = []
        for outcome in _readings(local):
            if outcome.recorded_digest == logged or outcome.digest == logged:
                return outcome
            outcomes.append(outcome)
    return next(outcome for outcome in outcomes if outcome.recorded_digest is None)


def _readings(request: Request) -> Iterator[Outcome]:
    """The digest depends on the block shapes: a seal's, the user's choice, or the default ones."""
    file, plan, recorded = request
    assert recorded is not None
    engine = engine_for(file.source)
    if engine is HDF5 and recorded.canonicalization == HDF5.canonicalization:
        # While the seal is the logged one, it also tells where the data differs.
        sealed = HDF5._check(file.source, plan)
        if sealed.recorded_digest:
            yield replace(sealed, trees=None)
    plan = replace(plan, algorithm=recorded.algorithm or None)
    plans: list[Plan] = [plan]
    if shape := _block_shape(recorded.chosen_blocks):
        plans.insert(0, replace(plan, _block_shape=shape))
    if engine is HDF5:
        plans.append(replace(plans[0], _recorded_shapes={}))
    for each in plans:
        tree = read_like(Request(file, each))
        yield outcome_of(tree, tree.findings)
        if tree.digest is None:
            break
    has_bytes = is_path(file.source) and not is_store_folder(file.source)
    if engine is not PLAIN and has_bytes:  # as in a list, or before it had an engine
        as_bytes = plain_tree(file.name, plan.algorithm or DEFAULT_ALGORITHM, b"")
        yield outcome_of(read_like(Request(file, plan, as_bytes)), [])


def _block_shape(text: str | None) -> BlockShape:
    sizes = (text or "").split(",")
    if all(size.isdecimal() and int(size) for size in sizes):
        return tuple(map(int, sizes))
    return "chunks" if sizes == ["chunks"] else None
