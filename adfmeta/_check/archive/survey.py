"""A copy's files beside the catalogue's rows, in the order of their names. No file is opened."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence

from adfmeta._check.merge import merge
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._errors import AdfmetaError, UnverifiableError
from adfmeta._files import remote
from adfmeta._files.file import SKIP, File
from adfmeta._files.listing import (
    Choice,
    is_folder,
    is_working_name,
    list_files,
    member_file,
    own_files,
)
from adfmeta._files.names import (
    is_among,
    is_clutter,
    is_excluded,
    is_inside,
    member_path,
    normal_form,
    place_of,
    sort_key,
)
from adfmeta._platform import is_link
from adfmeta._records.catalogue.rows import Row
from adfmeta._records.catalogue.store import MAIN, Catalogue
from adfmeta._types import StrPath

MISSING = Finding(FindingKind.MISSING, "/", "the file is missing")


def tops_of(catalogue: Catalogue, paths: Iterable[StrPath]) -> list[str]:
    """The names for a user's paths, sorted, without those that lie in another. "" is all."""
    names = set(map(catalogue.name_of, paths)) or {""}
    inner = {name for name in names if name and is_among(name.rpartition("/")[0], names)}
    return [""] if "" in names else sorted(names - inner, key=sort_key)


def main_tops(catalogue: Catalogue, paths: Sequence[StrPath]) -> list[str]:
    """Like `tops_of`, and raises for a path into another copy, which would not be what is read."""
    tops, roots = tops_of(catalogue, paths), catalogue.roots
    for place in map(place_of, paths):
        if not is_inside(roots[MAIN], place) and (other := overlapped(roots, MAIN, place)):
            cause = f"{remote.public(place)} is in the copy {other}, and only {MAIN} is taken in"
            raise AdfmetaError(cause, f"Put it into {roots[MAIN]}, and name it there.")
    return tops


def survey(
    catalogue: Catalogue, copy: str, top: str = ""
) -> Iterator[tuple[File | None, Row | None]]:
    """Each file in `top` with its row. A row in a folder that cannot be listed comes with that.

    Raises UnverifiableError if the copy is not there at all.
    """
    closed: File | None = None
    for file, row in merge(_files(catalogue, copy, top), catalogue.rows(copy, top)):
        if file is None and row and is_excluded(row.name, catalogue.ledger.policy.excludes):
            file = _member(catalogue, catalogue.roots[copy], row.name)  # it stays checked
        if row and file and file.obstacle == SKIP:
            file = None
        if file is None:
            is_hidden = (
                closed and row and is_among(normal_form(row.name), [normal_form(closed.name)])
            )
            file = closed if is_hidden else None
        elif file.obstacle and file.obstacle != SKIP:
            if file.name == ".":
                raise unreachable(catalogue.roots[copy], f"is closed ({file.obstacle})")
            closed = file
        yield file, row


def require_mounted(catalogue: Catalogue, copy: str) -> None:
    """Raises UnverifiableError if a copy has no recorded file and few others, or is another one."""
    root, unseen, strangers = catalogue.roots[copy], 0, 0
    if copy != MAIN and (other := overlapped(catalogue.roots, copy, root)):
        raise unreachable(root, f"overlaps the copy {other}")
    first = next(catalogue.rows(copy), None)
    if first and _member(catalogue, root, first.name):  # which saves a listing
        return
    for file, row in survey(catalogue, copy) if first else ():
        if file and row:
            return
        unseen += file is None
        strangers += bool(file and not (file.obstacle or is_clutter(file.name)))
    if 2 * strangers < unseen:
        raise unreachable(root, "holds none of the recorded files")


def overlapped(roots: Mapping[str, str], copy: str, place: str) -> str | None:
    """Another copy in or around `place`. One folder under two names would pass for two copies."""
    for name, other in roots.items():
        one, two = (p if remote.is_url(p) else os.path.realpath(p) for p in (place, other))
        if name != copy and (is_inside(one, two) or is_inside(two, one)):
            return name
    return None


def unreachable(root: str, what: str) -> UnverifiableError:
    """The one message for a copy that cannot be checked at all."""
    advice = "Mount it, or give its new place to `adfmeta archive set --root` or `archive copy`."
    return UnverifiableError(f"the archive's folder {root} {what}", advice)


def file_at(root: str, name: str, size: int) -> File:
    """A member that a listing has found to be a regular file."""
    path = member_path(root, name)
    return File(path, path, name, size, True)


def choice_of(catalogue: Catalogue) -> Choice:
    """Which members of a folder belong to the archive."""
    policy = catalogue.ledger.policy
    return Choice(policy.excludes, policy.follow_links, keep_links=True)


def _files(catalogue: Catalogue, copy: str, top: str) -> Iterable[File]:
    root, choice = catalogue.roots[copy], choice_of(catalogue)
    if not is_folder(root):
        raise unreachable(root, "is not there")
    path = member_path(root, top) if top else root
    if top and (is_excluded(top, choice.excludes) or is_working_name(top)):
        return []
    if not top or (is_folder(path) and not _has_link(catalogue, root, top)):
        return list_files([path], catalogue.own_files, choice, root)
    return filter(None, [_member(catalogue, root, top)])


def _member(catalogue: Catalogue, root: str, name: str) -> File | None:
    """What a listing of the whole copy without excludes would find under this name."""
    if remote.is_url(path := member_path(root, name)):
        return file_at(root, name, remote.size(path)) if remote.exists(path) else None
    is_own = os.path.realpath(path) in own_files(catalogue.own_files)
    if is_own or not os.path.lexists(path) or _has_link(catalogue, root, name.rpartition("/")[0]):
        return None
    return member_file(path, name, choice_of(catalogue))


def _has_link(catalogue: Catalogue, root: str, name: str) -> bool:
    """Whether a link that is not followed has this name, or lies on the way to it."""
    if not name or remote.is_url(root) or catalogue.ledger.policy.follow_links:
        return False
    return is_link(member_path(root, name)) or _has_link(catalogue, root, name.rpartition("/")[0])
