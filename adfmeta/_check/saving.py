"""Saving what `describe` takes in, so that no update and no accept is ever lost.

One run at a time writes a description. An accept reaches the history before the description, so
after a kill the description may be behind the history, but never ahead of it.
"""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from adfmeta._check.describe_request import DescribeRequest
from adfmeta._check.describing import Described, as_turtle
from adfmeta._check.intake import Intake
from adfmeta._check.recorder import Results
from adfmeta._check.zarr_stores import with_stores
from adfmeta._digest.outcome import counted
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import stamp_of
from adfmeta._graph.description.save import write_description
from adfmeta._graph.description.write import describe_turtle
from adfmeta._graph.run import Run
from adfmeta._limits import CHECKPOINT_INTERVAL
from adfmeta._platform import WINDOWS, locked
from adfmeta._records.description import DescriptionRecord
from adfmeta._report.audit import Audit, RunNote
from adfmeta._workers.dispatch import Dispatcher

Write = Callable[[Iterable[bytes]], None]

_WORK_PER_CHECKPOINT = 10  # times as long as the last checkpoint took


def describe_and_save(
    request: DescribeRequest, dispatcher: Dispatcher, run: Run, results: Results, write: Write
) -> None:
    """`write` takes the Turtle of a whole description. An update saves its output itself."""
    with ExitStack() as stack:
        if request.has_output_file and not request.dry_run:
            stack.enter_context(_as_only_writer(str(request.output)))
        update = _Update(request, run, results)
        old, logbook = _earlier_description(request, stack), None
        if request.update and not old and os.path.exists(request.output or ""):
            note = f"{request.output} was empty, so all files are taken as they are"
            results.add(RunNote(note, needs_action=True))
        if request.log is not None:
            from adfmeta._check.logbook import Logbook

            logbook = Logbook(request.log, dispatcher)
        records = list(filter(None, [old, logbook.record if logbook else None]))
        sources = with_stores(request.sources, records, if_unknown=request.may_take_stores)
        intake = Intake(replace(request, sources=sources), old, logbook, results)
        files = intake.described(dispatcher, run)
        if request.dry_run:
            for _ in files:
                pass
            results.add(RunNote("this was a dry run: nothing was saved or logged"))
        elif request.update:
            update.save_as_it_goes(files, intake, old)
        elif turtle := as_turtle(
            _then_log(files, intake, results), run, request.base, intake.settings
        ):
            write(turtle)
        if request.update and old:
            results.add(Audit(is_up_to_date=True))  # to find nothing new is no failure
            kept = counted(len(old.names()) - len(intake.dropped), "file")
            results.add(RunNote(f"{request.output} keeps {kept} as recorded"))


def _then_log(files: Iterator[Described], intake: Intake, results: Results) -> Iterator[Described]:
    yield from files
    if intake.has_accepted:
        results.flush()


class _Update:
    """Notes the state of the output when it is made, to see if another program changes it."""

    def __init__(self, request: DescribeRequest, run: Run, results: Results) -> None:
        self._request, self._run, self._results = request, run, results
        self._stamp = stamp_of(request.output) if request.update else None
        self._new: list[Described] = []
        self._saved = 0, 0  # how many entries were new, and how many dropped

    def save_as_it_goes(
        self, files: Iterator[Described], intake: Intake, old: DescriptionRecord | None
    ) -> None:
        """What was finished is saved now and then, and when the run is cut short."""
        due = time.monotonic() + CHECKPOINT_INTERVAL
        try:
            for file in files:
                self._new.append(file)
                if (start := time.monotonic()) >= due:
                    self._save(intake, old)
                    took = time.monotonic() - start
                    due = start + took + max(CHECKPOINT_INTERVAL, _WORK_PER_CHECKPOINT * took)
        except BaseException:
            with suppress(AdfmetaError):  # the first error says more
                self._save(intake, old)
            raise
        was, now = old.settings if old else intake.settings, intake.settings
        has_new_choice = (was.excludes, was.follow_links) != (now.excludes, now.follow_links)
        self._save(intake, old, is_needed=has_new_choice)

    def _save(self, intake: Intake, old: DescriptionRecord | None, is_needed: bool = False) -> None:
        output, format, base = self._request.output, self._request.format, self._request.base
        assert output is not None
        if self._saved == (len(self._new), len(intake.dropped)) and not is_needed:
            return
        if stamp_of(output) != self._stamp:  # where there are no locks
            raise _in_use(os.fspath(output))
        if old and not self._new and len(intake.dropped) == len(old.names()):
            raise AdfmetaError(
                f"{output} would describe no file any more, so it is kept",
                "Check that the folder is mounted. If all is rightly gone, delete the description.",
            )
        if intake.has_accepted:
            self._results.flush()
        if old is None:
            turtle = describe_turtle(self._new, self._run, base, intake.settings)
            write_description(turtle, output, format=format)
        else:
            from adfmeta._graph.description.update import write_update

            write_update(
                old.contents,
                output,
                self._new,
                self._run,
                drop=intake.dropped,
                base=base,
                settings=intake.settings,
                format=format,
            )
        self._saved, self._stamp = (len(self._new), len(intake.dropped)), stamp_of(output)
        self._results.flush()


def _earlier_description(request: DescribeRequest, stack: ExitStack) -> DescriptionRecord | None:
    """An update refuses one that is not whole now, and not after hours of reading."""
    if not request.replaced:
        return None
    from adfmeta._graph.description.contents import open_contents

    try:
        contents = stack.enter_context(open_contents(request.replaced, request.format))
        if not contents.some_names(1):
            raise AdfmetaError(f"{request.output} describes no file", "Name another output.")
        if request.update and (faults := contents.faults()):
            cause = f"{request.output} is not updated: {faults[0].message}"
            raise AdfmetaError(cause, "Or describe everything again, without --update.")
    except AdfmetaError:
        if request.update:
            raise
        return None
    return DescriptionRecord(contents, str(request.output))


@contextmanager
def _as_only_writer(output: str) -> Iterator[None]:
    """The lock is on a file beside the output, as Windows cannot replace a file that is open."""
    folder, name = os.path.split(os.path.realpath(output))
    path = os.path.join(folder, f".{name[-200:]}.adfmeta-lock")
    with ExitStack() as stack:
        stack.callback(_remove, path if WINDOWS else None)
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
            stack.enter_context(locked(descriptor, wait=False))
            if not (os.path.exists(path) and os.path.samestat(os.fstat(descriptor), os.stat(path))):
                raise BlockingIOError  # a run that just ended has removed it
        except BlockingIOError:
            raise _in_use(output) from None
        except OSError:  # no locks here; or no way to write, which saving will explain
            pass
        stack.callback(_remove, path)
        yield


def _remove(path: str | None) -> None:
    with suppress(OSError):
        os.unlink(path or "")


def _in_use(output: str) -> AdfmetaError:
    return AdfmetaError(
        f"another run is changing {output}, and the work of one would be lost",
        "Try again when that run has ended.",
    )
