"""Walks a file from structure to structure, and goes on past damage where it can."""

import mmap
import os
import re
import stat
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from typing import BinaryIO, TypeVar

from adfmeta._digest.findings import FileProblem, Finding
from adfmeta._errors import AdfmetaError, DamagedError, UnverifiableError
from adfmeta._output import StrPath
from adfmeta.hdt._format.array import Array
from adfmeta.hdt._format.bitmap import Bitmap
from adfmeta.hdt._format.control import COOKIE, HDT, Control, Opens, read_control
from adfmeta.hdt._format.cursor import ByteCursor, Data, Place
from adfmeta.hdt._format.dictionary import SECTIONS, Numbering, numberings, read_dictionary_control
from adfmeta.hdt._format.section import Section, read_preamble
from adfmeta.hdt._format.triples import (
    LIST,
    BitmapTriples,
    Triples,
    TriplesList,
    read_triples_control,
)

T = TypeVar("T")

FORMAT = f"{HDT}HDTv1"
UNNAMED = "the HDT data"
RESTORE = "Restore the file from a copy."

_CONTROL = rb"\$HDT[%s][^\0]{0,200}\0"
_SECTION = re.compile(rb"\x02(?:[\0-\x7f]{0,9}[\x80-\xff]){3}.\x01[\0-\x40]", re.DOTALL)
_MAX_CANDIDATES = 1000  # places tried for the next structure, once the thread is lost


class HdtFile:
    """The structures that could be read, where each starts, and what is wrong."""

    def __init__(
        self, data: Data, *, check_data: bool = True, progress: Callable[[int], object] = int
    ) -> None:
        self._cursor = ByteCursor(data, check_data, progress)
        self._lost = False
        self._data = data
        self.problems: list[Finding] = self._cursor.problems
        self.starts: dict[str, int] = {}
        self.unreached: list[str] = []
        self.header = Place("/header/text", 0, 0)
        self.sections: list[Section] = []
        self.numberings: tuple[Numbering, ...] = ()
        self.triples: Triples | None = None

        self._step("/control", _read_file_control)
        if self._is_supported():
            self._read_header()
            self._read_dictionary()
            self._read_triples()
        if not self._lost and self._cursor.at < len(data):
            message = f"{len(data) - self._cursor.at} more bytes follow the triples"
            self.problems.append(Place("/", self._cursor.at, len(data)).fault(message).finding)

    def whole(self) -> Triples:
        """The triples, or FileProblem. Damage counts before an unsupported variant."""
        if self.problems or self.triples is None:
            raise FileProblem(min(self.problems, key=lambda problem: problem.kind == "unsupported"))
        return self.triples

    def _is_supported(self) -> bool:
        return all(problem.kind != "unsupported" for problem in self.problems)

    def _read_header(self) -> None:
        self._find_control(Opens.HEADER)
        control = self._step("/header/control", lambda cursor: read_control(cursor, Opens.HEADER))
        if control:
            text = self._step("/header/text", lambda cursor: cursor.skip(control.number("length")))
            self.header = text or self.header

    def _read_dictionary(self) -> None:
        self._find_control(Opens.DICTIONARY)
        control = self._step("/dictionary/control", read_dictionary_control)
        for name in SECTIONS:
            if self._is_supported():
                self._find(_SECTION, _read_section_start)
            if section := self._step(f"/dictionary/{name}", Section):
                self.sections.append(section)
        if control and len(self.sections) == len(SECTIONS):
            self.numberings = numberings(control, self.sections)

    def _read_triples(self) -> None:
        self._find_control(Opens.TRIPLES, Opens.UNKNOWN)
        control = self._step("/triples/control", read_triples_control)
        if control and control.format == LIST:
            self.triples = self._step("/triples/list", lambda cursor: TriplesList(cursor, control))
            return
        ends_y, ends_z = (self._step(f"/triples/bitmap{level}", Bitmap) for level in "YZ")
        ys, zs = (self._step(f"/triples/array{level}", Array) for level in "YZ")
        if control and ends_y and ends_z and ys and zs:
            try:
                self.triples = BitmapTriples(control, ends_y, ends_z, ys, zs)
            except FileProblem as broken:
                self.problems.append(broken.finding)

    def _step(self, path: str, read: Callable[[ByteCursor], T]) -> T | None:
        cursor = self._cursor
        if self._lost:
            self.unreached.append(path)
            return None
        cursor.path, self.starts[path] = path, cursor.at
        try:
            return read(cursor)
        except FileProblem as broken:
            self.problems.append(broken.finding)
            if broken.finding.kind == "unsupported" and path.endswith("/control"):
                self.starts[path.removesuffix("control") + "data"] = cursor.at
            self._lost, cursor.at = True, self.starts[path] + 1
            return None

    def _find_control(self, *opens: Opens) -> None:
        self._find(re.compile(_CONTROL % bytes(opens)), lambda cursor: read_control(cursor, *opens))

    def _find(self, start: re.Pattern[bytes], read: Callable[[ByteCursor], object]) -> None:
        """If the thread is lost, take it up at the next place that `read` accepts."""
        if not self._lost:
            return
        places = (match.start() for match in start.finditer(self._data, self._cursor.at))
        for at in islice(places, _MAX_CANDIDATES):
            with suppress(FileProblem):
                read(ByteCursor(self._data, check_data=False, at=at))
                self._lost, self._cursor.at = False, at
                return


def _read_file_control(cursor: ByteCursor) -> Control:
    control = read_control(cursor, Opens.FILE)
    if control.format != FORMAT:
        cursor.unsupported(0, f"the container {control.variant}")
    return control


def _read_section_start(cursor: ByteCursor) -> None:
    read_preamble(cursor)
    Array(cursor)


@contextmanager
def mapped(file: BinaryIO) -> Iterator[Data]:
    """The bytes of an open file: mapped, unless it is empty or a pipe."""
    status = os.fstat(file.fileno())
    if status.st_size and stat.S_ISREG(status.st_mode):
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            yield data
    else:
        yield file.read()


@contextmanager
def loaded(source: StrPath | bytes, name: str) -> Iterator[Data]:
    """The bytes of `source`. Raises AdfmetaError if it cannot be read, or is clearly no HDT."""
    with ExitStack() as stack:
        try:
            if isinstance(source, bytes):
                data: Data = source
            else:
                with open(source, "rb") as file:
                    data = stack.enter_context(mapped(file))
        except OSError as error:
            advice = "Check the path and its permissions."
            raise AdfmetaError(f"cannot read {name}: {error.strerror}", advice) from error
        yield _if_hdt(name, data)


def _if_hdt(name: str, data: Data) -> Data:
    start = data[:64]
    if COOKIE.startswith(start[:4]) or FORMAT.encode() in start or name.lower().endswith(".hdt"):
        return data
    raise AdfmetaError(f"{name} is not in HDT format", "`adfmeta convert` makes HDT from RDF.")


@contextmanager
def explained(name: str) -> Iterator[None]:
    """Turn a fault of a structure into the public error for the file `name`."""
    try:
        yield
    except FileProblem as problem:
        raise error_for(name, problem.finding) from None


def error_for(name: str, finding: Finding) -> AdfmetaError:
    """The public error for a fault in the file `name`."""
    if finding.kind == "unsupported":
        advice = "Have the tool that wrote it write a four-section dictionary, bitmap triples."
        return UnverifiableError(f"{name}: {finding.message}", advice)
    return DamagedError(f"{name} is damaged in {finding.path}: {finding.message}", RESTORE)
