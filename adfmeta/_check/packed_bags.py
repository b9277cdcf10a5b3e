"""Checking the bags in a zip or tar, in a worker. Nothing is unpacked to disk."""

import errno
import io
import lzma
import os
import posixpath
import re
import stat
import tarfile
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import IO, Any, BinaryIO, NamedTuple, Self

from adfmeta._check.bags import bag_outcomes
from adfmeta._check.tasks.access import confirming, on_disk
from adfmeta._check.tasks.listed import digest_outcome
from adfmeta._digest.algorithms import hasher_for
from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._digest.outcome import Outcome
from adfmeta._errors import Status
from adfmeta._files.file import SKIP, File
from adfmeta._files.names import is_excluded
from adfmeta._files.remote.protocol import unverifiable
from adfmeta._limits import FREE_EXPANSION, MAX_EXPANSION, MAX_PACKED_FILES, MAX_TAG_BYTES, MIB
from adfmeta._records.bag_tags import DECLARATION, FETCH, INFO, MANIFEST, PAYLOAD, Bag, is_manifest
from adfmeta._workers.request import Request
from adfmeta.engines._base import open_input

_BROKEN = (zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError, EOFError, ValueError)
_ZIP_UTF8 = 1 << 11


class PackedBags(NamedTuple):
    """By a member's name, its outcome. None is for a member that nothing gives a digest for."""

    outcomes: list[tuple[str, Outcome | None]]

    @property
    def findings(self) -> list[Finding]:
        """Those of all members."""
        return [each for _, outcome in self.outcomes if outcome for each in outcome.findings]


class _Member(NamedTuple):
    """`open` is None for what is no regular file. `link` is the member that it stands for."""

    name: str
    size: int
    open: Callable[[], IO[bytes] | None] | None
    link: str | None = None


@confirming
def check_packed(request: Request, *, excludes: tuple[str, ...]) -> PackedBags | None:
    """None if the zip or tar holds no bag. Raises FileProblem if it cannot be listed."""
    with on_disk(request) as local, open_input(local.file.source) as file:
        stream = _Watched(file, request.plan.progress)
        is_zip = re.search(r"\.zip(\?|$)", request.file.name, re.I)
        members = _zip_members(stream) if is_zip else _tar_members(stream)
        pack = _Pack(members, os.fstat(file.fileno()).st_size)
        bags = pack.bags()
        others = [(name, None) for name in bags.pop(None, ())]
        found = [each for top, names in bags.items() for each in pack.check(top, names, excludes)]
    return PackedBags([*found, *others]) if found else None


class _Pack:
    """A compressed tar can only be read in its order, so tag files are kept as they pass by."""

    def __init__(self, members: Iterator[_Member], stored: int) -> None:
        self.members: dict[str, _Member] = {}
        self._tags: dict[str, bytes | FileProblem] = {}
        self._doubled: set[str] = set()
        total = tag_bytes = 0
        with _explained(lambda: any(self._tags)):
            for member in members:
                name, last = member.name, posixpath.basename(member.name)
                is_tag = last in (DECLARATION, INFO, FETCH) or MANIFEST.fullmatch(last)
                total, tag_bytes = total + member.size, tag_bytes + (member.size if is_tag else 0)
                if (
                    len(self.members) >= MAX_PACKED_FILES
                    or tag_bytes > MAX_TAG_BYTES
                    or total > FREE_EXPANSION + MAX_EXPANSION * stored
                ):
                    raise _unsupported("it is beyond the limits for a packed bag")
                if self.members.pop(name, None):
                    self._doubled.add(name)
                self.members[name] = member
                if is_tag and member.open:
                    try:
                        self._tags[name] = b"".join(self._pieces(member))
                    except FileProblem as problem:
                        self._tags[name] = problem

    def bags(self) -> dict[Any, list[str]]:
        """The members' names, by the outermost bag that holds them, or else by None.

        A bag's name ends in "/", or is "" for the root.
        """
        with_payload = {n[: at.start()] for n in self.members for at in re.finditer(PAYLOAD, n)}
        tags = ((name[: name.rfind("/") + 1], posixpath.basename(name)) for name in self._tags)
        tops = {
            top
            for top, last in tags
            if last == DECLARATION or (is_manifest(last) and top in with_payload)
        }
        bags = defaultdict(list)
        for name in self.members:
            above = (name[: slash.end()] for slash in re.finditer("^|/", name))
            bags[next((top for top in above if top in tops), None)].append(name)
        return bags

    def check(
        self, top: str, names: list[str], excludes: tuple[str, ...]
    ) -> Iterator[tuple[str, Outcome | None]]:
        """The outcome for each file of the bag `top`, whose members are `names`."""
        targets = {name[len(top) :]: self._target(self.members[name], top) for name in names}
        files = {
            name: File(name, name, name, member.size, True, None if member.open else SKIP)
            for name, member in targets.items()
        }
        bag = Bag(files, lambda name: self._tag_bytes(targets[name]))
        for name in targets:
            if top + name in self._doubled:
                message = "it is packed twice, and only the later one was checked"
                bag.add(name, message, FindingKind.UNSUPPORTED, Status.UNVERIFIABLE)
            if name not in bag and is_excluded(name, excludes):
                del files[name]
        compared = {n: self._compared(m, bag, n) for n, m in targets.items() if m.open and n in bag}
        found = bag_outcomes(bag, files, lambda wanted: (compared[file.name] for file in wanted))
        return ((top + name, outcome) for name, outcome in found)

    def _target(self, member: _Member, top: str) -> _Member:
        is_inside = member.link and member.link.startswith(top)
        return self.members.get(member.link or "", member) if is_inside else member

    def _tag_bytes(self, member: _Member) -> bytes:
        data = self._tags.get(member.name, _unsupported("it is no regular file"))
        if isinstance(data, FileProblem):
            raise data
        return data

    def _compared(self, member: _Member, bag: Bag, name: str) -> Outcome:
        hashers = {algorithm: hasher_for(algorithm)() for algorithm in bag.digests[name]}
        try:
            for piece in self._pieces(member):
                for hasher in hashers.values():
                    hasher.update(piece)
        except FileProblem as problem:
            return Outcome([problem.finding])
        return digest_outcome(bag.summary(name), {a: h.digest() for a, h in hashers.items()})

    def _pieces(self, member: _Member) -> Iterator[bytes]:
        with _explained(lambda: True):
            stream = member.open and member.open()
            assert stream
            yield from iter(partial(stream.read, MIB), b"")


class _Watched(io.BufferedReader):
    """Tells of progress also while a compressed member is passed over."""

    def __init__(self, file: Any, progress: Callable[[int], None]) -> None:
        super().__init__(file.raw)
        self._progress = progress

    def read(self, size: int | None = -1) -> bytes:
        self._progress(0)
        return super().read(size)


class _TarHeader(tarfile.TarInfo):
    """tarfile takes a header that is cut or broken for the end of the tar."""

    @classmethod
    def fromtarfile(cls, pack: tarfile.TarFile) -> Self:
        try:
            return super().fromtarfile(pack)
        except tarfile.HeaderError as error:
            if isinstance(error, tarfile.EOFHeaderError):  # type: ignore[attr-defined]
                raise
            raise tarfile.ReadError(f"it is cut or broken ({error})") from None


def _zip_members(stream: BinaryIO) -> Iterator[_Member]:
    pack = zipfile.ZipFile(stream)
    for info in pack.infolist():
        name = info.filename
        if not info.flag_bits & _ZIP_UTF8:  # which zip on Linux and macOS does not set
            with suppress(UnicodeError):
                name = name.encode("cp437").decode()
        name = name.replace("\\", "/") if "/" not in name else name  # as from PowerShell 5
        opener = None if stat.S_ISLNK(info.external_attr >> 16) else partial(pack.open, info)
        if not name.endswith("/"):
            yield _Member(_plain(name), info.file_size, opener)


def _tar_members(stream: BinaryIO) -> Iterator[_Member]:
    pack = tarfile.open(fileobj=stream, encoding="utf-8", tarinfo=_TarHeader)  # noqa: SIM115
    for info in pack:
        if info.isreg():
            yield _Member(_plain(info.name), info.size, partial(pack.extractfile, info))
        elif not info.isdir():
            start = posixpath.dirname(info.name) if info.issym() else ""
            target = posixpath.normpath(posixpath.join(start, info.linkname))
            yield _Member(_plain(info.name), 0, None, target)


def _plain(name: str) -> str:
    return "/".join(part for part in name.split("/") if part not in ("", "."))


@contextmanager
def _explained(holds_bag: Callable[[], bool]) -> Iterator[None]:
    """A broken zip or tar is damage only if a bag is known to be in it."""
    try:
        yield
    except (NotImplementedError, RuntimeError):
        raise _unsupported("it is encrypted, or packed by an unknown method") from None
    except (*_BROKEN, OSError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # of the disk
        status = Status.DAMAGED if holds_bag() else Status.UNVERIFIABLE
        message = "it cannot be unpacked: " + (str(error).partition("\n")[0] or "it is cut")
        raise FileProblem(Finding(FindingKind.CORRUPT, "/", message, status=status)) from None


def _unsupported(cause: str) -> FileProblem:
    return unverifiable(f"{cause}. Unpack it, and verify the folder.", FindingKind.UNSUPPORTED)
