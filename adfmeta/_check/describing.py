"""Describing files, for `describe` and each verb that takes data as a graph."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

from adfmeta._check.options import announce
from adfmeta._check.tasks.describe import describe_file, unopened_tree
from adfmeta._digest.outcome import Outcome
from adfmeta._digest.tree import Kind, Tree
from adfmeta._errors import Status
from adfmeta._files.file import File
from adfmeta._files.listing import Choice, default_root, is_folder, list_files
from adfmeta._graph.description.fingerprint import Settings
from adfmeta._graph.description.write import TurtleFragment, describe_turtle
from adfmeta._graph.run import Run
from adfmeta._platform import as_name
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Request, Result, Skipped
from adfmeta.engines._base import Plan, Source

Described = Tree | TurtleFragment


def turtle_of(
    sources: Sequence[Source],
    plan: Plan,
    dispatcher: Dispatcher,
    run: Run,
    base: str | None,
    report: Callable[[Result], None],
) -> Iterator[bytes] | None:
    """A description that nobody keeps, in chunks. None if no file could be read."""
    choice = Choice(keep_links=True)

    def files() -> Iterator[Described]:
        announce(list_files(sources, (), choice))
        work = (Request(file, plan) for file in list_files(sources, (), choice))
        for file, described, outcome in describe_each(work, dispatcher, run, base):
            report(outcome.report(file.shown) if outcome else Skipped(file.shown))
            yield from filter(None, [described or (outcome and stand_in(file, plan, outcome))])

    root = default_root(sources) if any(map(is_folder, sources)) else None
    return as_turtle(files(), run, base, settings_for(choice, root))


def as_turtle(
    files: Iterator[Described], run: Run, base: str | None, settings: Settings
) -> Iterator[bytes] | None:
    """The description in chunks, made as they are taken. None if no file could be opened."""
    first = []
    for file in files:
        first.append(file)
        if isinstance(file, TurtleFragment) or file.nodes["/"].kind is not Kind.UNKNOWN:
            return describe_turtle(chain(first, files), run, base, settings)
    return None


def describe_each(
    work: Iterable[Request],
    dispatcher: Dispatcher,
    run: Run,
    base: str | None,
    *,
    keeps_finished: bool = False,
) -> Iterator[tuple[File, Described | None, Outcome | None]]:
    """Each file with its description, if anything could be read, and its outcome unless skipped.

    With `keeps_finished`, an interruption first gives all files that were finished.
    """
    task = partial(describe_file, run=run, base=base)
    for file, result in dispatcher.each(task, work, writes=keeps_finished):
        if isinstance(result, Skipped | Outcome):
            yield file, None, result if isinstance(result, Outcome) else None
        else:
            yield file, *result


def stand_in(file: File, plan: Plan, outcome: Outcome) -> Tree | None:
    """The entry for a file that could not be read. A wrong path gets none."""
    is_there = file.listed or outcome.status is not Status.ERROR
    return unopened_tree(file.name, plan, outcome.findings[0]) if is_there else None


def settings_for(choice: Choice, root: str | None) -> Settings:
    """What a description stores of its folder. `root` is None where it has only single files."""
    folder = "" if root is None else as_name(root).rpartition("/")[2] or "/"
    return Settings(choice.excludes, choice.follow_links, folder)
