"""A copy's files beside the catalogue's rows, in the order of their names. No file is opened."""

import os
from collections.abc import Iterable, Iterator

from adfmeta._check.merge import merge
from adfmeta._digest.findings import Finding, FindingKind
from adfmeta._errors import UnverifiableError
from adfmeta._files import remote
from adfmeta._files.file import SKIP, File
from adfmeta._files.listing import Choice, is_folder, list_files, member_file, own_files
from adfmeta._files.names import is_among, is_excluded, member_path, normal_form, sort_key
from adfmeta._platform import is_link
from adfmeta._records.catalogue.rows import Row
from adfmeta._records.catalogue.store import Catalogue
from adfmeta._types import StrPath

MISSING = Finding(FindingKind.MISSING, "/", "the file is missing")


def tops_of(catalogue: Catalogue, paths: Iterable[StrPath]) -> list[str]:
    """The names for a user's paths, sorted, without those that lie in another. "" is all."""
    names = set(map(catalogue.name_of, paths)) or {""}
    inner = {name for name in names if name and is_among(name.rpartition("/")[0], names)}
    return [""] if "" in names else sorted(names - inner, key=sort_key)


def survey(
    catalogue: Catalogue, copy: str, top: str = ""
) -> Iterator[tuple[File | None, Row | None]]:
    """Each file in `top` with its row. A row in a folder that cannot be listed comes with that.

    Raises UnverifiableError if the copy is not there at all.
    """
    closed: File | None = None
    for file, row in merge(_files(catalogue, copy, top), catalogue.rows(copy, top)):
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
    if top and is_excluded(top, choice.excludes):
        return []
    if not top or (
        is_folder(path) and (remote.is_url(path) or choice.follow_links or not is_link(path))
    ):
        return list_files([path], catalogue.own_files, choice, root)
    if remote.is_url(path):
        return [file_at(root, top, remote.size(path))] if remote.exists(path) else []
    is_member = os.path.lexists(path) and os.path.realpath(path) not in own_files(
        catalogue.own_files
    )
    return [member_file(path, top, choice)] if is_member else []
