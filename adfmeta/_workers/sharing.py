"""Has all workers read shares of one large file, before the file's own task runs.

Whatever fails here is left to that task, which then says why.
"""

from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from adfmeta._digest.algorithms import DIGEST_SIZES
from adfmeta._digest.findings import FileProblem, FindingKind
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


def read_share(request: Request, share: Any, on_cluster: bool) -> tuple[bytes, Sequence[Hashable]]:
    """A part for `Plan._parts`, and further shares to read. None is the first share."""
    file, plan, _ = request
    if share is None and engine_for(file.source) is not HDF5:
        return b"", []
    from adfmeta.engines._hdf5.hashing import shares

    if not on_cluster:  # the shares take all cores already
        plan = replace(plan, jobs=1)
    return shares.read_share(file.source, file.stamp, plan, share, on_cluster)


class Sharing:
    """One file's shares. `start` begins a call of `read_share` for one of them."""

    def __init__(self, request: Request, start: Callable[[Hashable], Future[list[Any]]]) -> None:
        self._request, self._start = request, start
        self._begun: set[Hashable] = set()
        self._parts: list[bytes] = []
        self._running = {start(None)}

    def advance(self) -> Request | FileProblem | None:
        """The request for the file's task, or None while shares are being read.

        A stall is final, so that nobody waits twice.
        """
        for future in [future for future in self._running if future.done()]:
            self._running.remove(future)
            for result in [] if future.cancelled() or future.exception() else future.result():
                if isinstance(result, tuple):
                    part, shares = result
                    self._parts += [part] if part else []
                    self._running |= {self._start(s) for s in shares if s not in self._begun}
                    self._begun.update(shares)
                elif isinstance(result, FileProblem) and result.finding.kind == FindingKind.STALLED:
                    self.cancel()
                    return result
        if self._running:
            return None
        return self._request._replace(plan=replace(self._request.plan, _parts=tuple(self._parts)))

    def cancel(self) -> None:
        """Drop the shares that have not begun."""
        for future in self._running:
            future.cancel()
