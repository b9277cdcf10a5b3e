"""`diff`: what differs between two files, folders or descriptions."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import Any

from adfmeta._check.matching import Membership
from adfmeta._check.opening import open_record
from adfmeta._check.options import announce
from adfmeta._check.pairs import Comparison, Pair
from adfmeta._check.recorder import Results, collect, error_for
from adfmeta._check.sides import (
    SideEntry,
    compare_folders,
    data_and_its_entries,
    members_of,
    version_of,
)
from adfmeta._check.tasks.verify import Strictness
from adfmeta._check.verification import Verification
from adfmeta._check.zarr_stores import with_stores
from adfmeta._digest.equality import Tolerance
from adfmeta._digest.findings import FileProblem
from adfmeta._digest.ignore import Ignore
from adfmeta._digest.outcome import FileReport
from adfmeta._errors import AdfmetaError, Status
from adfmeta._files.listing import is_folder, list_files
from adfmeta._files.remote import file_name, is_url
from adfmeta._files.zarr_stores import is_zarr_store
from adfmeta._graph.io.document import Document
from adfmeta._graph.io.formats import HDT, format_by_extension
from adfmeta._records.folder import FreshRecord
from adfmeta._records.record import Record
from adfmeta._records.sources import SourceKind, kind_of
from adfmeta._report.report import Report
from adfmeta._types import DataSource, GraphSource, StrPath
from adfmeta._workers.dispatch import Dispatcher
from adfmeta._workers.request import Result
from adfmeta.engines._base import is_path
from adfmeta.engines._zarr.engine import can_read_zarr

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
    report = collect(differences(old, new, Dispatcher(jobs), ignored, tolerance))
    report._failure = "differs"
    return report


def differences(
    old: Any,
    new: Any,
    dispatcher: Dispatcher,
    ignore: Ignore,
    tolerance: Tolerance | None,
    page: StrPath | None = None,
) -> Iterator[Result]:
    """The results of `diff`, as they come. `page` is for --html."""
    with ExitStack() as stack:
        earlier, later = _records(old, new, stack)
        if later and not earlier:
            (old,) = with_stores([old], [later], if_unknown=False)
        elif not earlier:
            old, new = _as_stores(old, new)
        if tolerance and (earlier or later):
            raise AdfmetaError(
                "a tolerance needs both files, as a description holds only digests of the values",
                "Give the two data files or folders, or leave out --rtol and --atol.",
            )
        described = [side for side, record in ((old, earlier), (new, later)) if record]
        outputs = [page, *filter(is_path, described)]
        if earlier and not later:
            method, membership = (
                Strictness(ignore=ignore, keep_trees=True),
                Membership(outputs=outputs, may_guess_root=True),
            )
            check = Verification(dispatcher, [earlier], method=method, membership=membership)
            results: list[Result] = []
            with Results([new], None, None, results.append) as taken:
                taken.add_all(check.results([new]))
            yield from results
            return
        data = [side for side, record in ((old, earlier), (new, later)) if not record]
        announce(chain.from_iterable(list_files([side], outputs) for side in data))
        one, other = earlier or FreshRecord(old, outputs), later or FreshRecord(new, outputs)
        try:
            if later and not earlier:
                before, after = data_and_its_entries(old, later, outputs)
            else:
                before, after = members_of(one), members_of(other)
        except FileProblem as problem:
            yield FileReport(one.label, [problem.finding])
            return
        first, second = list(islice(before, 2)), list(islice(after, 2))
        is_one_pair = len(first) == len(second) == 1 and not any(map(is_folder, data))
        # One file needs only its own entry, and not that the description is whole.
        name = second[0].entry.name if is_one_pair and not earlier else None
        yield from (FileReport(r.label, found) for r in (one, other) if (found := r.faults(name)))
        comparison = Comparison(dispatcher, one.label, ignore, tolerance)
        if is_one_pair:
            shown = other.label if is_path(new) or not later else second[0].name
            yield _compare_one(first[0], second[0], shown, comparison)
        else:
            sides = chain(first, before), chain(second, after)
            yield from compare_folders(
                *sides, comparison, has_links=one.has_links and other.has_links
            )


def _as_stores(old: Any, new: Any) -> list[Any]:
    """Zarr stores as one object each, unless both sides can only be compared as folders."""
    sides = with_stores([old, new])
    are_folders = is_folder(old) and is_folder(new)
    return (
        [old, new] if are_folders and (any(map(is_folder, sides)) or not can_read_zarr()) else sides
    )


def _compare_one(old: SideEntry, new: SideEntry, shown: str, comparison: Comparison) -> FileReport:
    (report,) = comparison.reports([Pair(shown, version_of(old.entry), version_of(new.entry))])
    if report.status is Status.ERROR:
        raise error_for(report)
    return report


def _records(old: Any, new: Any, stack: ExitStack) -> tuple[Record | None, Record | None]:
    """The record on each side that is one, and None for a side that is data."""
    earlier, later = (
        open_record(side, stack, []) if _is_record(side, other) else None
        for side, other in ((old, new), (new, old))
    )
    has_entries = any(record and record.some_names(1) for record in (earlier, later))
    are_files = all(map(_is_other_file, (old, new)))
    return (None, None) if are_files and not has_entries else (earlier, later)


def _is_data(source: Any) -> bool:
    return kind_of(source).is_data or is_zarr_store(source)


def _is_other_file(source: Any) -> bool:
    """Whether it is one file, of no format whose content is data by its signature."""
    if is_url(source):
        return not is_folder(source)
    return is_path(source) and os.path.isfile(source) and not _is_data(source)


def _is_record(source: Any, other: Any) -> bool:
    kind = None if is_url(source) else kind_of(source)
    if kind is SourceKind.CATALOGUE:
        return True
    if kind is SourceKind.HISTORY:
        if not _is_other_file(other):
            raise AdfmetaError(f"{source} is a history", "Give it to `verify`, after --against.")
        return False
    if not _is_other_file(source):
        return not (is_url(source) or _is_data(source))
    name = file_name(source) if is_url(source) else os.fspath(source)
    if format_by_extension(name) and not name.lower().endswith(_SELDOM_RDF):
        return True
    if is_folder(other) and (is_url(other) or kind_of(other).is_data):
        return True  # only a description or a checksum list can stand for a folder
    if is_url(source):
        return False
    try:
        document = Document(source)
        return document.format is HDT or b"urn:adfmeta:" in next(document.chunks(), b"")
    except AdfmetaError:
        return False
