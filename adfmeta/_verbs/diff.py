"""`diff`: what differs between two files, folders or descriptions."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

from adfmeta._check.graph_sources import graph_name, is_data
from adfmeta._check.options import announce
from adfmeta._check.pairs import Comparison, Pair
from adfmeta._check.recorder import Results, collect, error_for
from adfmeta._check.references import local_copy, open_catalog
from adfmeta._check.sides import (
    Side,
    compare_folders,
    data_and_its_records,
    described_side,
    listed_side,
)
from adfmeta._check.tasks.verify import Method
from adfmeta._check.verification import Verification
from adfmeta._digest.equality import Tolerance
from adfmeta._digest.findings import FileProblem
from adfmeta._digest.ignore import Ignore
from adfmeta._digest.outcome import FileReport
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.file import File
from adfmeta._files.listing import is_folder
from adfmeta._files.remote import file_name, is_url, public
from adfmeta._graph.io.document import Document
from adfmeta._graph.io.formats import HDT, format_by_extension
from adfmeta._report.report import Report
from adfmeta._types import DataSource, GraphSource, StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Result
from adfmeta.engines._base import is_path, source_name

if TYPE_CHECKING:
    from adfmeta._records.catalog import Catalog

_SELDOM_RDF = (".json", ".xml", ".json.gz", ".xml.gz")


def diff(
    old: DataSource | GraphSource,
    new: DataSource | GraphSource,
    *,
    rtol: float | None = None,
    atol: float | None = None,
    ignore: str | Iterable[str] | None = None,
    ignore_bookkeeping: bool = False,
    jobs: int | None = None,
) -> Report:
    """Say what changed from `old` to `new`.

    Args:
        old: A file of any format, a folder, a URL, an open h5py.File or a description.
        new: Another of these.
        rtol: Accept numbers with |old - new| <= atol + rtol * |new|, and NaN for NaN.
        atol: See `rtol`. The one that is left out is 0. Both need data on both sides.
        ignore: Patterns for what to leave out: "/raw/*", "@history" or "/group@name".
        ignore_bookkeeping: Leave out the internal attributes of netCDF and PyTables.
        jobs: How many cores to use; by default all.

    Returns:
        A Report that is `intact` if nothing differs, and `damaged` if something does. Between two
        HDF5 files, its findings also say how many elements differ, by how much, and which.

    Raises:
        AdfmetaError: A side is not there or cannot be used, or an argument is wrong.
    """
    ignored, tolerance = Ignore.of(ignore, ignore_bookkeeping), Tolerance.of(rtol, atol)
    return collect(differences(old, new, Dispatcher(jobs), ignored, tolerance))


def differences(
    old: Any,
    new: Any,
    dispatcher: Dispatcher,
    ignore: Ignore,
    tolerance: Tolerance | None,
    page: StrPath | None = None,
) -> list[Result]:
    with ExitStack() as stack:
        earlier, later = _catalogs(old, new, stack)
        if tolerance and (earlier or later):
            raise AdfmetaError(
                "a tolerance needs both files, as a description holds only digests of the values",
                "Give the two data files or folders, or leave out --rtol and --atol.",
            )
        described = [side for side, catalog in ((old, earlier), (new, later)) if catalog]
        outputs = [page, *filter(is_path, described)]
        if earlier and not later:
            method = Method(ignore=ignore, keep_trees=True)
            check = Verification(dispatcher, [earlier], method=method, outputs=outputs)
            results: list[Result] = []
            with Results([new], None, None, results.append) as taken:
                taken.add_all(check.results([new]))
            return results
        label = earlier.label if earlier else public(source_name(old))
        shown = public(source_name(new)) if is_path(new) or not later else None
        try:
            if earlier and later:
                sides = described_side(earlier), described_side(later)
            elif later:
                sides = data_and_its_records(old, later, outputs)
            else:
                sides = listed_side(old, outputs), listed_side(new, outputs)
        except FileProblem as problem:
            return [FileReport(label, [problem.finding])]
        # One file needs only its own entry, and not that the description is whole.
        is_one_file = not (earlier or sides[0].is_folder) and len(sides[1].files) == 1
        name = next(iter(sides[1].files)) if is_one_file else None
        faults = [
            FileReport(catalog.label, findings)
            for catalog in (earlier, later)
            if catalog and (findings := catalog.records.faults(name))
        ]
        comparison = Comparison(dispatcher, label, ignore, tolerance)
        return [*faults, *_compared(*sides, comparison, shown)]


def _compared(old: Side, new: Side, comparison: Comparison, shown: str | None) -> Iterator[Result]:
    announce(v for side in (old, new) for v in side.files.values() if isinstance(v, File))
    if len(old.files) == len(new.files) == 1 and not (old.is_folder or new.is_folder):
        (before,), ((name, after),) = old.files.values(), new.files.items()
        (report,) = comparison.reports([Pair(shown or name, before, after)])
        if report.status is Status.ERROR:
            raise error_for(report)
        yield report
        return
    yield from compare_folders(old, new, comparison)


def _catalogs(old: Any, new: Any, stack: ExitStack) -> "tuple[Catalog | None, Catalog | None]":
    """The records on each side that is a description, and None for a side that is data."""
    earlier, later = (
        open_catalog(local_copy(side, stack, is_signed=False), stack, label=graph_name(side))
        if _is_record(side, other)
        else None
        for side, other in ((old, new), (new, old))
    )
    has_records = any(catalog and not catalog.is_empty for catalog in (earlier, later))
    are_files = all(map(_is_other_file, (old, new)))
    return (None, None) if are_files and not has_records else (earlier, later)


def _is_other_file(source: Any) -> bool:
    """Whether it is one file, of no format whose content is data by its signature."""
    if is_url(source):
        return not is_folder(source)
    return is_path(source) and os.path.isfile(source) and not is_data(source)


def _is_record(source: Any, other: Any) -> bool:
    if not _is_other_file(source):
        return not (is_url(source) or is_data(source))
    name = file_name(source) if is_url(source) else os.fspath(source)
    if format_by_extension(name) and not name.lower().endswith(_SELDOM_RDF):
        return True
    if is_folder(other) and (is_url(other) or is_data(other)):
        return True  # only a description or a checksum list can stand for a folder
    if is_url(source):
        return False
    try:
        document = Document(source)
        return document.format is HDT or b"urn:adfmeta:" in next(document.chunks(), b"")
    except AdfmetaError:
        return False
