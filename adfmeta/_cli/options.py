"""Options that several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from adfmeta._errors import AdfmetaError

if TYPE_CHECKING:
    from adfmeta._workers.dispatch import Dispatcher

Paths = Annotated[list[str], Argument(metavar="PATH...", help="Files, folders or URLs.")]
Algorithm = Annotated[
    str | None,
    Option(
        "--algorithm",
        "-a",
        metavar="NAME",
        help="md2, md5, sha1, sha256, sha384 or sha512. Default: the seal's, else sha256.",
    ),
]
BlockShape = Annotated[
    str | None,
    Option(
        "--block-shape",
        metavar="SHAPE",
        help="Such as 100,200, for the datasets of as many dimensions; or the word chunks.",
    ),
]
Root = Annotated[
    str | None, Option("--root", metavar="FOLDER", help="Where the described folder stands.")
]
Exclude = Annotated[
    list[str] | None,
    Option("--exclude", metavar="GLOB", help="Files in a folder that need no record. May repeat."),
]
FollowLinks = Annotated[
    bool, Option("--follow-links", help="Cover what symbolic links lead to, not the links.")
]
Json = Annotated[bool, Option("--json", help="Print the answer as JSON.")]
Quiet = Annotated[
    bool, Option("--quiet", "-q", help="Print only what needs action: nothing if all is well.")
]
Html = Annotated[
    str | None, Option("--html", metavar="OUT", help="Also write a page that shows the damage.")
]
Log = Annotated[
    str | None, Option("--log", metavar="FILE", help="Append this run to an audit history.")
]
Agent = Annotated[str | None, Option("--agent", metavar="WHO", help="Who runs it: a name or IRI.")]
Reason = Annotated[str | None, Option("--reason", metavar="WHY", help="Why it is run.")]
Ontologies = Annotated[
    list[str] | None,
    Option("--ontology", metavar="FILE", help="Apply this ontology's axioms. May repeat."),
]
SourceFormat = Annotated[
    str | None, Option("--from", metavar="FORMAT", help="The input's format, if it does not tell.")
]
Jobs = Annotated[
    int | None, Option("--jobs", "-j", metavar="N", help="How many cores to use. Default: all.")
]
Scheduler = Annotated[
    str | None,
    Option("--scheduler", metavar="ADDRESS", help="Work on this Dask cluster (extra `cluster`)."),
]
Timeout = Annotated[
    float,
    Option("--timeout", metavar="SECONDS", help="Give a file up after so long without progress."),
]

_LONGEST_TIMEOUT = 1e9


@contextmanager
def dispatching(jobs: int | None, scheduler: str | None, timeout: float) -> "Iterator[Dispatcher]":
    """The Dispatcher for --jobs, --scheduler and --timeout, connected while the block runs."""
    from adfmeta._workers.dispatch import Dispatcher

    if not timeout > 0:
        raise AdfmetaError(f"cannot wait for {timeout} seconds", "Give a --timeout above 0.")
    timeout = min(timeout, _LONGEST_TIMEOUT)
    if scheduler is None:
        yield Dispatcher(jobs, None, timeout)
        return
    from adfmeta._workers.cluster import connected

    with connected(scheduler, timeout) as executor:
        yield Dispatcher(jobs, executor, timeout)
