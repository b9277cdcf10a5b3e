"""`describe`: digests as RDF."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from adfmeta._check.describe_request import DescribeRequest, check_output
from adfmeta._check.links import noting_links
from adfmeta._check.options import as_tuple, plan_for, start_run
from adfmeta._check.recorder import Results, collect, error_for
from adfmeta._check.saving import Write, describe_and_save
from adfmeta._errors import Status
from adfmeta._files.file import stamp_of
from adfmeta._files.listing import Choice, as_sources
from adfmeta._graph.description.save import write_description
from adfmeta._graph.io.formats import output_format
from adfmeta._report.audit import RunNote
from adfmeta._report.report import Report
from adfmeta._types import DataSource, StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Result

if TYPE_CHECKING:
    import pyoxigraph
    import rdflib


class Description:
    """What `describe` returns. It goes wherever a graph does, as in `verify(against=...)`.

    Attributes:
        report: A result for each file that was read, with findings for what could not be.
    """

    def __init__(self, turtle: bytes, report: Report, _saved: StrPath | None = None) -> None:
        self._turtle, self._saved = turtle, _saved  # after an update, only the file has it all
        self.report = report
        report._success = "described"

    @property
    def status(self) -> Status:
        """Intact if all could be read."""
        return self.report.status

    @property
    def digests(self) -> dict[str, str | None]:
        """The root digest of each file that was read, by its path. Links have none."""
        files = (file for file in self.report.files if file.digest or file.findings)
        return {file.path: file.digest for file in files}

    @cached_property
    def graph(self) -> "rdflib.Graph":
        """The description as an rdflib graph."""
        from adfmeta._graph.io.rdflib_bridge import to_rdflib

        return to_rdflib(self._quads())

    def write(self, output: StrPath, format: str | None = None) -> None:
        """Save it to `output`, in the RDF `format` or else the one that the extension names."""
        check_output(output, format, [file.path for file in self.report.files], None)
        if self._saved is None:
            write_description([self._turtle], output, format=format)
        else:
            from adfmeta._graph.io.save import write_quads

            write_quads(self._quads(), output, format=output_format(output, format))

    def _quads(self) -> "Iterator[pyoxigraph.Quad]":
        from adfmeta._graph.io.load import read_own_turtle, read_quads

        return read_own_turtle([self._turtle]) if self._saved is None else read_quads(self._saved)

    def __repr__(self) -> str:
        files = self.report.files
        what = f"{files[0].path}, {files[0].digest}" if len(files) == 1 else f"{len(files)} files"
        return f"<Description of {what}>"

    def _repr_html_(self) -> str:
        from adfmeta._report.html import description_fragment

        return description_fragment(self.report)


def describe(
    *sources: DataSource | Sequence[DataSource],
    output: StrPath | None = None,
    algorithm: str | None = None,
    block_shape: str | Sequence[int] | None = None,
    base: str | None = None,
    metadata: bool = False,
    update: bool = False,
    accept: StrPath | Iterable[StrPath] | None = None,
    dry_run: bool = False,
    root: StrPath | None = None,
    exclude: str | Iterable[str] | None = None,
    follow_links: bool = False,
    log: StrPath | None = None,
    agent: str | None = None,
    reason: str | None = None,
    jobs: int | None = None,
    executor: Executor | None = None,
) -> Description:
    """Record the digests of data as RDF, to verify it against later. The data is never changed.

    Args:
        sources: Files of any format, folders, URLs or open h5py.Files.
        output: Where to save the description. Its extension names the format: .ttl, .hdt, ...
        algorithm: md2, md5, sha1, sha256, sha384 or sha512. By default a seal's, else sha256.
        block_shape: Such as (100, 200), for datasets of as many dimensions; or "chunks".
        base: What the IRIs of the nodes start with.
        metadata: Also record the values of attributes, and of datasets with one element.
        update: Read only the files that `output` lacks, and keep its entries as they are.
        accept: Files or folders whose present state, or absence, is to replace their entries.
            It implies `update`.
        dry_run: Only report what an update would take in. Nothing is saved or logged.
        root: The folder that the recorded paths start from. By default, the one that is given.
        exclude: Patterns such as "*.tmp", for files in a folder to leave out now and later.
        follow_links: Record what symbolic links lead to, in place of the links.
        log: A history to append this run to. A file that it knows with another digest is
            damaged, and is left out until `accept` names it.
        agent: Who runs it: a name or an IRI.
        reason: Why it is run.
        jobs: How many cores to use. By default, all.
        executor: Where to run the work instead, such as a Dask client's executor.

    Returns:
        The Description. An object that cannot be read gets no digest, which its `status` shows.

    Raises:
        DamagedError, UnverifiableError: If no file at all could be read.
        AdfmetaError: For a wrong call, or an output or log that cannot be written.
    """
    request = DescribeRequest(
        as_sources(sources),
        output,
        format=None,
        base=base,
        plan=replace(plan_for(algorithm, block_shape), _keep_values=metadata),
        update=update,
        accept=(accept,) if isinstance(accept, str | os.PathLike) else tuple(accept or ()),
        root=root,
        choice=Choice(as_tuple(exclude), follow_links, keep_links=True),
        log=log,
        agent=agent,
        reason=reason,
        dry_run=dry_run,
    )
    results: list[Result] = []
    chunks: list[bytes] = []

    def write(turtle: Iterable[bytes]) -> None:
        chunks.extend(turtle)
        if output is not None:
            write_description(chunks, output)

    run_describe(request, Dispatcher(jobs, executor), results.append, write)
    report = collect(results)
    if request.update and output is not None and os.path.exists(output):
        return Description(b"", report, os.path.abspath(output))
    if not chunks and not dry_run:
        raise error_for(report.files[0])
    return Description(b"".join(chunks), report)


def run_describe(
    request: DescribeRequest,
    dispatcher: Dispatcher,
    show: Callable[[Result], None],
    write: Write,
) -> None:
    """`write` takes the Turtle of a whole description. An update saves its output itself."""
    log = None if request.dry_run else request.log
    run = start_run("describe", log, request.agent, request.reason)
    run = replace(run, block_shape=request.plan._block_shape)
    before = stamp_of(request.replaced) if request.replaced else None
    with Results(request.sources, log, run, noting_links(show)) as results:
        describe_and_save(request, dispatcher, run, results, write)
        signature = f"{request.output}.sig"
        if before and before != stamp_of(request.output) and os.path.isfile(signature):
            note = f"{signature} is for the earlier description. Sign the new one"
            results.add(RunNote(note, needs_action=True))
