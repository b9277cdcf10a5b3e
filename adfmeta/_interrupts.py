"""Ctrl-C and its kin. Python raises them between any two steps, also in code that is not ready."""

import _thread
import os
import signal
import sys
import threading
import time
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from concurrent.futures import Future

T = TypeVar("T")

INTERRUPTED = 128 + signal.SIGINT
GRACE = 1.0  # seconds that a process gets to undo a write
_WAKE_UP = 0.1  # seconds


class Interrupter:
    """A signal handler that unwinds the program, so that drafts are removed.

    `received` is the truth: imports, locks and native code can turn the KeyboardInterrupt into
    another error.
    """

    def __init__(self) -> None:
        self.received = 0
        self.unwound = False
        self._deaf_until = 0.0

    def handle(self, *numbers: int) -> None:
        """Take over the signals with these numbers."""
        sys.unraisablehook = self._raise_again
        for number in numbers:
            signal.signal(number, self)

    def __call__(self, number: int, frame: object) -> None:
        # `timeout` and service managers signal a process and also its group, and the second
        # signal must not break into the undoing of a write.
        if time.monotonic() < self._deaf_until:
            return
        if self.unwound:
            os._exit(INTERRUPTED)
        self.received, self._deaf_until = number, time.monotonic() + GRACE
        raise KeyboardInterrupt

    def _raise_again(self, dropped: "sys.UnraisableHookArgs") -> None:
        """Python drops what is raised in a finalizer, and the work would go on."""
        if self.received and dropped.exc_type is KeyboardInterrupt:
            self._deaf_until = 0.0
            later = threading.Timer(_WAKE_UP, _thread.interrupt_main, [self.received])
            later.daemon = True
            later.start()
        else:
            sys.__unraisablehook__(dropped)


def result_of(future: "Future[T]") -> T:
    """`future.result()`, whose own wait can turn an interrupt into a RuntimeError."""
    pending = threading.Lock()
    pending.acquire()
    future.add_done_callback(lambda _: pending.release())
    while not pending.acquire(timeout=_WAKE_UP):
        pass  # A signal may reach another thread, and then cannot end an endless wait here.
    return future.result()
