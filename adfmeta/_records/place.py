"""Where the described folder stands now: its root, which the names in a description start from.

A description may move with its data, and one may check only a part of it. So each folder above
the checked file or folder could be the root. The evidence is which described files exist as seen
from each, and which has the name of the described folder. If that leaves two, neither is taken.
"""

import os
import unicodedata
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from adfmeta._files.listing import (
    member_path,
    name_within,
    normal_form,
    parent_of,
    stays_inside,
)
from adfmeta._files.remote import is_url
from adfmeta._platform import as_name

Exists = Callable[[str, str], bool]  # whether a root holds a name
_TELLING = 3  # described files that do not stand together in another place by chance


class _Candidate(NamedTuple):
    present: int
    is_named: bool  # like the described folder
    root: str


def roots_above(place: str) -> list[str]:
    """`place` and each folder above it, the nearest first."""
    roots = [place]
    while (parent := parent_of(roots[-1])) != roots[-1]:
        roots.append(parent)
    return roots


def likely_roots(
    roots: Sequence[str],
    names: Collection[str],
    folder_name: str,
    exists: Exists,
    folder: str | None = None,
) -> list[str]:
    """The roots that the evidence leaves, the likeliest first. None, if there is no evidence.

    `names` is a sample of the described files. `folder` is the folder that is being checked.
    """

    def candidate(root: str) -> _Candidate:
        return _Candidate(sum(exists(root, n) for n in names), has_name(root, folder_name), root)

    if folder is not None and all(exists(folder, name) for name in names):
        return [folder]
    found = [each for each in map(candidate, roots) if each.present or each.is_named]
    if not found:
        return []
    best = max(found, key=lambda each: each[:2])
    rivals = [
        each.root for each in found if each != best and not _outweighs(best, each, len(names))
    ]
    if folder and folder not in (best.root, *rivals) and not folder_name:
        # The folder may be a lone copy of a part, or the whole that has lost all the rest.
        prefix = f"{name_within(best.root, folder)}/"
        around = [name for name in names if not normal_form(name).startswith(normal_form(prefix))]
        if around and not any(exists(best.root, name) for name in around):
            rivals.append(folder)
    return [best.root, *rivals]


def _outweighs(best: _Candidate, rival: _Candidate, total: int) -> bool:
    if rival.is_named and not best.is_named:  # as for a renamed copy of `data` below /data
        return not rival.present and best.present >= _TELLING and 2 * best.present > total
    if best.is_named and not rival.is_named:
        return True
    if best.is_named and 2 * best.present <= total:
        return False
    return rival.present < best.present == total or 2 * rival.present < best.present


def is_on_disk(root: str, name: str) -> bool:
    """In either Unicode form. A server is not asked for what the user did not name."""
    if is_url(root) or not stays_inside(name):
        return False
    return any(os.path.lexists(member_path(root, form)) for form in forms(name))


def has_name(place: str, name: str) -> bool:
    return bool(name) and normal_form(as_name(place).rpartition("/")[2]) == normal_form(name)


def forms(name: str) -> list[str]:
    """`name`, then its other Unicode forms."""
    if name.isascii():
        return [name]
    return list(dict.fromkeys([name, normal_form(name), unicodedata.normalize("NFD", name)]))
