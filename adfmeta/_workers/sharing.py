"""Has all workers read shares of one large file, before the file's own task runs.

Whatever fails here is left to that task, which then says why.
"""

from collections import deque
from collections.abc import Callable, Hashable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

from adfmeta._digest.findings import FileProblem, FindingKind
from adfmeta._workers.request import Request

# Starts reading a share. The future's list holds what `_tasks.split.read_share` returns, or raises.
StartShare = Callable[[Hashable], Future[list[Any]]]


class Sharing:
    """Call `advance` whenever a share was read, until it gives the request for the task."""

    def __init__(self, request: Request, start: StartShare, wake: Callable[[], None]) -> None:
        self._request, self._start, self._wake = request, start, wake
        self._begun: set[Hashable] = set()
        self._running: set[Future[list[Any]]] = set()
        self._ended: deque[Future[list[Any]]] = deque()
        self._parts: list[bytes] = []
        self._begin(None)

    def advance(self) -> Request | FileProblem | None:
        """None while shares are being read. A stall is final, so that nobody waits twice."""
        while self._ended:
            self._running.remove(future := self._ended.popleft())
            for result in [] if future.cancelled() or future.exception() else future.result():
                if isinstance(result, tuple):
                    self._parts.append(result[0])
                    for share in result[1]:
                        self._begin(share)
                elif isinstance(result, FileProblem) and result.finding.kind == FindingKind.STALLED:
                    self.cancel()
                    return result
        return None if self._running else self._with_parts()

    def cancel(self) -> None:
        for future in self._running:
            future.cancel()

    def _begin(self, share: Hashable) -> None:
        if share not in self._begun:
            self._begun.add(share)
            self._running.add(future := self._start(share))
            future.add_done_callback(self._end)

    def _end(self, future: Future[list[Any]]) -> None:
        self._ended.append(future)
        self._wake()

    def _with_parts(self) -> Request:
        parts = tuple(filter(None, self._parts))
        return self._request._replace(plan=replace(self._request.plan, _parts=parts))
