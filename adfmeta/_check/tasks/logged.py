"""Checking one file against a root digest, which is all that a history holds of it."""

from collections.abc import Iterator
from dataclasses import replace

from adfmeta._check.tasks.access import on_disk
from adfmeta._check.tasks.read import read_like
from adfmeta._digest.outcome import Outcome, outcome_of
from adfmeta._digest.tree import hexadecimal
from adfmeta._workers.request import Request
from adfmeta.engines._base import Plan
from adfmeta.engines._registry import HDF5, engine_for


def read_as_logged(request: Request) -> Outcome:
    """An outcome with the recorded digest, if the data gives it in any way that the run may have.

    `request.recorded` has only a root. Its canonicalization is HDF5's if the version was sealed.
    """
    with on_disk(request) as local:
        return _read_local(local)


def _read_local(request: Request) -> Outcome:
    file, plan, recorded = request
    assert recorded is not None
    logged = hexadecimal(recorded.digest)
    is_hdf5 = engine_for(file.source) is HDF5
    if is_hdf5 and recorded.canonicalization == HDF5.canonicalization:
        # While the seal is the logged one, it also tells where the data differs.
        sealed = HDF5._check(file.source, replace(plan, algorithm=None, _block_shape=None))
        if sealed.recorded_digest == logged:
            return replace(sealed, trees=None)
    outcomes = []
    for each in _plans(plan) if is_hdf5 else [plan]:
        tree = read_like(Request(file, each))
        outcomes.append(outcome_of(tree, tree.findings))
        if outcomes[-1].digest in (logged, None):
            return outcomes[-1]
    return outcomes[0]


def _plans(plan: Plan) -> Iterator[Plan]:
    """The digest depends on the block shapes: the user's choice, a seal's, or the default ones."""
    if plan._block_shape:
        yield plan
    yield replace(plan, _block_shape=None)
    yield replace(plan, _recorded_shapes={})
