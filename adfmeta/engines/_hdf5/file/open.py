"""Opening an HDF5 file to read it, or saying why that fails."""

import ctypes
import errno
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from typing import Any, BinaryIO, cast

import h5py

from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import AdfmetaError, Status
from adfmeta._limits import MIB
from adfmeta._platform import WINDOWS, preadinto
from adfmeta.engines._base import Source, is_path, no_progress, open_input
from adfmeta.engines._hdf5.encoding.attributes import AttributeReader
from adfmeta.engines._hdf5.encoding.datatypes import Codecs
from adfmeta.engines._hdf5.encoding.references import References
from adfmeta.engines._hdf5.encoding.small_objects import SmallReader
from adfmeta.engines._hdf5.file import libhdf5 as native
from adfmeta.engines._hdf5.file.errors import (
    READ_ERRORS,
    machine_errno,
    problem,
    reason_of,
    refused_by_libhdf5,
)
from adfmeta.engines._hdf5.file.links import CanonicalPaths
from adfmeta.engines._hdf5.file.superblock import diagnose, has_sum
from adfmeta.engines._hdf5.transaction.in_place import pending_journal
from adfmeta.engines._hdf5.transaction.write_buffer import Original
from adfmeta.engines._read_errors import read_error

ReadInto = Callable[[memoryview, int], int]

_CHUNK_CACHE = 8 * MIB
# Each object is read once, so a larger cache only fills the processor's. It grows on need.
_METADATA_CACHE = MIB // 4


class Opened:
    """An open file, and where it is safe, a way to read its bytes past libhdf5."""

    def __init__(
        self,
        file: h5py.File,
        progress: Callable[[int], None] = no_progress,
        read_into: ReadInto | None = None,
    ) -> None:
        self.file = file
        self.root = h5py.h5o.open(file.id, b"/")
        self.progress = progress
        self.canonical_paths = CanonicalPaths(self.root, progress)
        self.codecs = Codecs(References(file.id, self.canonical_paths))
        self.small = SmallReader(self.codecs)
        # From superblock version 2 on, every object header has a sum.
        self.problem = partial(problem, summed=file.id.get_create_plist().get_version()[0] >= 2)
        self.attributes = AttributeReader(self.codecs, self.small, self.problem)
        self.read_into = read_into
        self._user_block = file.userblock_size
        # A file that is open for writing may have data that is not on disk yet.
        if file.driver == "sec2" and file.mode == "r" and not WINDOWS:
            descriptor = file.id.get_vfd_handle()
            self.read_into = lambda buffer, offset: preadinto(descriptor, buffer, offset)

    def free_space_findings(self) -> list[Finding]:
        """What is wrong with the file's lists of free space and shared messages, if it keeps any.

        Only a writer would otherwise meet their damage.
        """
        unused = ctypes.create_string_buffer(256)
        try:
            if self.file.mode == "r":  # a writer has them in memory
                native.require("H5Fget_info2", self.file.id.id, unused)
                native.require("H5Fget_free_sections", self.file.id.id, native.DEFAULT, 1, unused)
        except OSError as error:
            return [problem("/", error, "its list of free space:")]
        return []

    def offset_of(self, dataset: Any) -> int | None:
        """Where the data of a contiguous dataset starts, if it is in this file."""
        offset = dataset.get_offset()
        # For no address, libhdf5 gives the user block's size less one.
        return offset if offset is not None and offset > self._user_block else None


@contextmanager
def open_file(source: Source) -> Iterator[h5py.File]:
    """A path opened read-only, or the caller's own h5py.File, which stays open."""
    if not is_path(source):
        if not isinstance(source, h5py.File) or not source:
            raise AdfmetaError(f"{source!r} is no path or open h5py.File", "Pass one of these.")
        yield source
        return
    if journal := pending_journal(source):
        message = (
            f"a write was interrupted or is under way, and left {journal.name}. Keep that journal "
            "beside the file and run `adfmeta seal` on the file, which rolls the write back first."
        )
        raise FileProblem(Finding(FindingKind.JOURNAL, "/", message, status=Status.UNVERIFIABLE))
    with open_path(source) as file:
        yield file


@contextmanager
def open_path(path: Source, raw: Original | None = None) -> Iterator[h5py.File]:
    """Inside a transaction, all reading goes through `raw`, which holds the lock."""
    with explained(path, raw):
        file = h5py.File(raw, "r", rdcc_nbytes=_CHUNK_CACHE) if raw else _without_sieve(path)
    try:
        cache = file.id.get_mdc_config()
        cache.set_initial_size, cache.initial_size, cache.min_size = True, *[_METADATA_CACHE] * 2
        file.id.set_mdc_config(cache)
        yield file
    finally:
        with suppress(*READ_ERRORS):  # libhdf5 may fail to let go of a damaged file
            file.close()


def _without_sieve(path: Source) -> h5py.File:
    """After a read error, libhdf5 would answer from a sieve buffer that it never filled."""
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_sieve_buf_size(0)
    elements, slots, _, preemption = access.get_cache()
    access.set_cache(elements, slots, _CHUNK_CACHE, preemption)
    return h5py.File(h5py.h5f.open(os.fsencode(path), h5py.h5f.ACC_RDONLY, access))


@contextmanager
def opened(source: Source, progress: Callable[[int], None] = no_progress) -> Iterator[Opened]:
    """`source`, ready to be read. Raises FileProblem with the cause if it cannot be."""
    with open_file(source) as file:
        with explained(source):
            ready = Opened(file, progress)
        with as_file_problem():
            yield ready


@contextmanager
def as_file_problem() -> Iterator[None]:
    """An error of libhdf5 that no single object accounts for is the file's finding."""
    try:
        yield
    except READ_ERRORS as error:
        if isinstance(error, AdfmetaError):
            raise
        raise FileProblem(problem("/", error)) from error


@contextmanager
def explained(source: Source, raw: Original | None = None) -> Iterator[None]:
    """Turn libhdf5's refusal to open `source` into its cause."""
    try:
        yield
    except READ_ERRORS as error:
        if not is_path(source) or isinstance(error, AdfmetaError):
            raise
        raise FileProblem(_refusal(source, raw, error)) from error


def _refusal(path: Source, raw: Original | None, error: BaseException) -> Finding:
    """Only libhdf5's text tells these causes apart, as `errors` explains."""
    reason, number = reason_of(error), getattr(error, "errno", None)
    is_in_use = re.search(r"GetLastError\(\) = 3[23]$", reason)  # as Windows says it
    if is_in_use or reason.startswith(("unable to lock", "file locking")):
        if is_in_use or number in (errno.EAGAIN, errno.EACCES, errno.EBUSY):
            message = "another process has it open for writing. Try again when that has ended."
        else:
            message = (
                "its file system has no locks. If nothing is writing to the file, "
                "set HDF5_USE_FILE_LOCKING=FALSE."
            )
        return Finding(FindingKind.LOCKED, "/", message, status=Status.UNVERIFIABLE)
    if "flag values don't match" in reason or "not the same for file" in reason:
        message = "this process has it open in another mode. Pass that h5py.File instead."
        return Finding(FindingKind.LOCKED, "/", message, status=Status.UNVERIFIABLE)
    finding = problem("/", error)
    if machine_errno(error):
        return finding
    with nullcontext(cast(BinaryIO, raw)) if raw else open_input(path) as file:
        if cause := diagnose(file):
            return cause
        if finding.kind == FindingKind.UNREADABLE and has_sum(file):
            return refused_by_libhdf5("/", reason)
        # The superblock is sound, so libhdf5 has not read the same bytes as we have.
        if "file signature not found" in reason:
            return read_error(errno.EIO)
    if finding.kind == FindingKind.READ_ERROR:
        return finding
    message = f"libhdf5 cannot open it: {reason}. Restore the file from a copy."
    return Finding(FindingKind.CORRUPT, "/", message)
