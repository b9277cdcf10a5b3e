"""The program of a worker process: it runs the calls that come in on standard input."""

import faulthandler
import gc
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from importlib import import_module
from typing import Any, BinaryIO

from adfmeta._errors import explained
from adfmeta._interrupts import Interrupter
from adfmeta._platform import WINDOWS
from adfmeta._session import Session, within
from adfmeta._workers.pool import OBJECTS_BETWEEN_COLLECTIONS

_HEARTBEAT = 0.1  # seconds


class _Channel:
    """Messages to the parent. Each restarts the watchdog, which needs no GIL to fire."""

    def __init__(self, stream: BinaryIO, interrupt: Interrupter) -> None:
        self.timeout = 0.0
        self._stream, self._interrupt = stream, interrupt
        self._lock = threading.Lock()
        self._unreported = 0
        self._due = 0.0

    def progress(self, size: int) -> None:
        self._unreported += size
        if time.monotonic() >= self._due:
            self.send(None, done=False)
            self.watch()

    def watch(self) -> None:
        self._due = time.monotonic() + _HEARTBEAT
        faulthandler.dump_traceback_later(self.timeout, exit=True)

    def send(self, value: Any, *, done: bool = True) -> None:
        if done and self._interrupt.received:  # it may have become this error or finding
            raise KeyboardInterrupt
        with self._lock:
            size, self._unreported = self._unreported, 0
            faulthandler.cancel_dump_traceback_later()  # a slow reader is no hang of ours
            try:
                self._stream.write(pickle.dumps((done, size, value), pickle.HIGHEST_PROTOCOL))
                self._stream.flush()
            except OSError:  # the parent has gone
                raise KeyboardInterrupt from None


def serve(requests: BinaryIO, module: str, debug: bool) -> None:
    """Import `module`, then answer calls until the parent goes. It ends the process."""
    # The parent decides what Ctrl-C means, and asks us to stop so that a write can be undone.
    # On Windows it cannot ask, so there we heed Ctrl-C ourselves.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    interrupt = Interrupter()
    interrupt.handle(signal.SIGINT if WINDOWS else signal.SIGTERM)
    channel = _Channel(os.fdopen(os.dup(1), "wb"), interrupt)
    os.dup2(2, 1)  # whatever a library prints must stay out of the channel
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    if debug:
        faulthandler.enable()
    code = 0
    try:
        with suppress(ImportError):  # the call that needs it will say so
            import_module(module)
        gc.freeze()
        channel.send(None)  # has started
        while True:
            calls, channel.timeout = pickle.load(requests)
            for function, arguments in calls:
                channel.watch()
                try:
                    with within(Session(advance=channel.progress)):
                        channel.send(function(*arguments))
                except Exception as error:
                    if debug:
                        sys.excepthook(*sys.exc_info())
                    channel.send(explained(error))
    except EOFError:
        pass  # the parent has gone
    except Exception:
        code = 1
        sys.excepthook(*sys.exc_info())
    finally:
        os._exit(code)  # libhdf5's own clean-up can loop for ever after a damaged file
