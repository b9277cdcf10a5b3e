"""Describing files and folders, for `describe` and each verb that takes data as a graph."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

from adfmeta._check.options import announce
from adfmeta._check.tasks.describe import describe_file, unopened_tree
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._digest.outcome import FileReport, Outcome
from adfmeta._digest.tree import Kind, Tree, hexadecimal
from adfmeta._errors import Status
from adfmeta._files.file import File
from adfmeta._files.listing import Choice, default_root, is_folder, list_files
from adfmeta._graph.description.fingerprint import Settings
from adfmeta._graph.description.write import TurtleFragment, describe_turtle
from adfmeta._graph.io.turtle import checked_base
from adfmeta._graph.run import Run
from adfmeta._platform import as_name
from adfmeta._types import StrPath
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
    outputs: Sequence[StrPath | None] = (),
    *,
    choice: Choice = Choice(keep_links=True),  # noqa: B008
    root: str | None = None,
    earlier: Callable[[File], Tree | None] = lambda file: None,
) -> Iterator[bytes] | None:
    """The description in chunks, made as they are taken. None if no file could be read.

    `earlier` gives a file's entry in a description that this one replaces.
    """

    def files() -> Iterator[Described]:
        announce(list_files(sources, outputs, choice, root))
        work = (Request(e, plan, earlier(e)) for e in list_files(sources, outputs, choice, root))
        for file, described, result in describe_each(work, dispatcher, run, base):
            report(result)
            if described:
                yield described
            elif isinstance(result, FileReport) and (
                file.listed or result.status is not Status.ERROR
            ):
                yield unopened_tree(file.name, plan, result.findings[0])

    checked_base(base)  # refused before any file is read
    rest, first = files(), []
    for described in rest:
        first.append(described)
        if isinstance(described, TurtleFragment) or described.nodes["/"].kind is not Kind.UNKNOWN:
            has_folder = root is not None or any(map(is_folder, sources))
            top = (root or default_root(sources)) if has_folder else None
            return describe_turtle(chain(first, rest), run, base, settings_for(choice, top))
    return None


def describe_each(
    work: Iterable[Request],
    dispatcher: Dispatcher,
    run: Run,
    base: str | None,
    *,
    keeps_finished: bool = False,
) -> Iterator[tuple[File, Described | None, Result]]:
    """Each file with its description, if anything of it could be read, and its result.

    With `keeps_finished`, an interruption first gives all files that were finished.
    """
    task = partial(describe_file, run=run, base=base)
    for file, result in dispatcher.each(task, work, writes=keeps_finished):
        if isinstance(result, Skipped):
            yield file, None, result
            continue
        described, outcome = (None, result) if isinstance(result, Outcome) else result
        outcome.notes += (f"its entry was replaced: {each.message}" for each in outcome.accepted)
        yield file, described, outcome.report(file.shown)


def settings_for(choice: Choice, root: str | None) -> Settings:
    """`root` is None where only single files are described."""
    folder = "" if root is None else as_name(root).rpartition("/")[2] or "/"
    return Settings(choice.excludes, choice.follow_links, folder)


def gone_file(shown: str, recorded: Tree) -> FileReport:
    """For the log, an entry that a new description no longer has."""
    digest = hexadecimal(recorded.digest)
    gone = Finding(FindingKind.MISSING, "/", "the file is gone", expected=digest)
    outcome = Outcome(accepted=[gone], algorithm=recorded.algorithm, recorded_digest=digest)
    return outcome.report(shown)
