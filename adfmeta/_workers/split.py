"""Reading one share of a large file, ahead of the file's own task."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from adfmeta._digest.algorithms import DIGEST_SIZES
from adfmeta._workers.request import Request
from adfmeta.engines._registry import HDF5, engine_for


def for_shares(request: Request) -> Request | None:
    """The request without its record, which is slow to send. None if it needs no shares."""
    file, plan, recorded = request
    if recorded is None:
        return request
    if recorded.canonicalization != HDF5.canonicalization or recorded.algorithm not in DIGEST_SIZES:
        return None
    keep_values = plan._keep_values or recorded.has_values  # as the tasks that compare do
    return Request(file, replace(plan._like(recorded), _keep_values=keep_values))


def read_share(request: Request, share: Any, on_cluster: bool) -> tuple[bytes, list[Hashable]]:
    """A part for `Plan._parts`, and further shares to read. None is the first share."""
    if share is None and engine_for(request.file.source) is not HDF5:
        return b"", []
    from adfmeta.engines._hdf5.hashing import shares

    file, plan, _ = request
    part, more = shares.read_share(file.source, file.stamp, plan, share, on_cluster)
    return part, list(more)
