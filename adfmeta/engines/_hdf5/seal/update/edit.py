"""Editing a sealed file: h5py's ways of writing, each noted so that the seal can follow."""

from collections.abc import Callable, Iterator, MutableMapping
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import h5py
import numpy as np

from adfmeta._digest.outcome import Outcome
from adfmeta._digest.rules import to_bytes, to_text
from adfmeta._digest.selection import normal_path
from adfmeta._digest.tree import child_path, is_within, last_name, parent_path
from adfmeta._errors import AdfmetaError
from adfmeta.engines._base import Plan, Source
from adfmeta.engines._hdf5.encoding.attributes import EXCLUDED
from adfmeta.engines._hdf5.encoding.external_data import keeps_data_elsewhere
from adfmeta.engines._hdf5.file.links import CHECK_SUMS, link_named, open_at, through_soft_links
from adfmeta.engines._hdf5.file.open import Opened
from adfmeta.engines._hdf5.hashing.storage import load_missing_filters
from adfmeta.engines._hdf5.seal.changing import Refusal, as_it_was, writable
from adfmeta.engines._hdf5.seal.update.declarations import as_selections
from adfmeta.engines._hdf5.seal.update.incremental import Update, sealed_record
from adfmeta.engines._hdf5.seal.update.old_values import changed_values
from adfmeta.engines._hdf5.seal.update.tracker import Tracker
from adfmeta.engines._hdf5.transaction.in_place import transaction


@contextmanager
def editing(
    path: Source, plan: Plan, before_commit: Callable[[Outcome], None]
) -> Iterator["EditedGroup"]:
    """Raises Refusal if the edit would cover other changes.

    If `before_commit` raises, the file stays as it was.
    """
    with transaction(path) as pages, as_it_was(path, pages, plan) as original:
        sealed_record(original)
        with writable(path, pages) as file:
            tracker = Tracker(file, pages.check)
            yield EditedGroup(tracker, "/", file["/"])
        # Opened anew, as libhdf5's cache holds the values from before a lossy filter.
        with writable(path, pages) as file:
            edited = Opened(file, plan.progress, pages.preadinto)
            if damage := tracker.finish(original, edited, plan):
                raise Refusal(damage)
            changes = tracker.changes(edited)
            update = Update(edited, plan, changes)
            outcome = update.outcome()
            if outcome.findings:
                raise Refusal(outcome)
            if plan._keep_values:
                outcome.accepted = list(changed_values(original, edited, changes))
            update.write(edited)
        pages.check()
        outcome.changed = as_selections(changes)
        before_commit(outcome)


def _for_h5py(path: str) -> str | bytes:
    """Text makes h5py mark a name as UTF-8, so only a name that is not goes as bytes."""
    raw = to_bytes(path)
    return path if raw.decode(errors="replace") == path else raw


class _Held:
    def __init__(self, tracker: Tracker, path: str, held: Any) -> None:
        self._parts, self._path = (tracker, held), path

    @property
    def _tracker(self) -> Tracker:
        return self._while_open()[0]

    @property
    def _held(self) -> Any:
        return self._while_open()[1]

    def _while_open(self) -> tuple[Tracker, Any]:
        if not self._parts[0].root.valid:
            raise AdfmetaError("the edit has ended", f"Use {self._path} within its `with` block.")
        return self._parts


class _Edited(_Held):
    @property
    def name(self) -> str:
        return self._path

    @property
    def attrs(self) -> MutableMapping[str, Any]:
        return _Attributes(self._tracker, self._path, self._held)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._path}>"


class _Attributes(_Held, MutableMapping[str, Any]):
    def __getitem__(self, name: str) -> Any:
        return self._held.attrs[name]

    def __iter__(self) -> Iterator[str]:
        return (name for name in list(self._held.attrs) if name not in EXCLUDED)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __setitem__(self, name: str, value: Any) -> None:
        self._note(name)
        self._held.attrs[name] = value

    def __delitem__(self, name: str) -> None:
        self._note(name)
        del self._held.attrs[name]

    def _note(self, name: str) -> None:
        if name in EXCLUDED:
            raise AdfmetaError(f"{name} is part of the seal", "It is updated when the edit ends.")
        self._tracker.attribute(self._path, self._held, name)


class EditedDataset(_Edited):
    """A dataset in `adfmeta.edit`. Reading it is not verified; `adfmeta.read` is."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self._held.shape  # type: ignore[no-any-return]

    @property
    def dtype(self) -> Any:
        return self._held.dtype

    def __len__(self) -> int:
        return len(self._held)

    def __getitem__(self, key: Any) -> Any:
        return self._here()[key]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self[()], dtype)

    def __setitem__(self, key: Any, values: Any) -> None:
        with self._tracker.assigning(self._path, self._here(), key):
            self._held[key] = values

    def resize(self, size: int | tuple[int, ...], axis: int | None = None) -> None:
        before = self._here().shape
        self._held.resize(size, axis)
        self._tracker.resized(self._path, self._held, before)

    def append(self, rows: Any) -> None:
        """Add rows, or one row, at the end of the first dimension."""
        shape = self._here().shape
        base = self.dtype.base  # numpy makes an array type's dimensions the last of the values
        row = (shape or ())[1:] + self.dtype.shape
        rows = np.asarray(rows, base if base.kind in "OVS" else None)
        rows = rows[np.newaxis] if rows.ndim == len(row) else rows
        limit = self._held.maxshape[0] if shape else 0
        if (
            not shape
            or rows.shape[1:] != row
            or (limit is not None and shape[0] + len(rows) > limit)
        ):
            raise AdfmetaError(
                f"cannot append values of shape {rows.shape} to {self._path}, whose shape is "
                f"{shape} and may grow to {self._held.maxshape}",
                "Give whole rows, to a dataset that was created with maxshape=(None, ...).",
            )
        self.resize(shape[0] + len(rows), 0)
        try:
            self[shape[0] :] = rows
        except Exception:
            self.resize(shape[0], 0)
            raise

    def _here(self) -> Any:
        if keeps_data_elsewhere(properties := self._held.id.get_create_plist()):
            raise AdfmetaError(f"the data of {self._path} lives in other files", "Edit those.")
        load_missing_filters(properties)
        return self._held


class EditedGroup(_Edited):
    """A group in `adfmeta.edit`. Paths work as in h5py, but never lead into another file."""

    def __getitem__(self, name: str) -> Any:
        path = self._resolved(name)
        if open_at(self._tracker.root, path) is None:
            raise KeyError(path)
        held = self._tracker.file[to_bytes(path)]
        kind = {h5py.Group: EditedGroup, h5py.Dataset: EditedDataset}.get(type(held), _Edited)
        return kind(self._tracker, path, held)

    def __contains__(self, name: str) -> bool:
        path = self._full(name)
        group = open_at(self._tracker.root, self._resolved(parent_path(path)))
        is_group = isinstance(group, h5py.h5g.GroupID)
        return path == "/" or (is_group and link_named(group, last_name(path)) is not None)

    def __iter__(self) -> Iterator[str]:
        names = (name if isinstance(name, str) else to_text(name) for name in list(self._held))
        return (name for name in names if child_path(self._path, name) != CHECK_SUMS)

    def keys(self) -> list[str]:
        """The names of the group's members."""
        return list(self)

    def __setitem__(self, name: str, value: Any) -> None:
        """Create a dataset from values, or a link to an edited object or an h5py link."""
        with self._creating(name) as path:
            held = value._held if isinstance(value, _Edited) else value
            self._tracker.file[_for_h5py(path)] = held
            if isinstance(value, _Edited):
                self._tracker.linked(value.name, held)

    def __delitem__(self, name: str) -> None:
        with self._relinking(name) as path:
            del self._tracker.file[_for_h5py(path)]
            self._tracker.unlinked()

    def create_group(self, name: str, **options: Any) -> "EditedGroup":
        """Make a group, as h5py does."""
        with self._creating(name) as path:
            group = self._tracker.file.create_group(_for_h5py(path), **options)
            return EditedGroup(self._tracker, path, group)

    def require_group(self, name: str) -> "EditedGroup":
        found = self[name] if name in self else self.create_group(name)
        if not isinstance(found, EditedGroup):
            raise AdfmetaError(f"{found.name} is no group", "Choose another name.")
        return found

    def create_dataset(self, name: str, *arguments: Any, **options: Any) -> EditedDataset:
        """Takes the arguments of h5py's `create_dataset`."""
        if options.get("external"):
            raise AdfmetaError("an edit writes to no other file", "Leave out `external`.")
        with self._creating(name) as path:
            dataset = self._tracker.file.create_dataset(_for_h5py(path), *arguments, **options)
            return EditedDataset(self._tracker, path, dataset)

    def _creating(self, name: str) -> AbstractContextManager[str]:
        if name in self:  # libhdf5 would follow a link of that name
            raise ValueError(f"{self._full(name)} exists already")
        return self._relinking(name)

    @contextmanager
    def _relinking(self, name: str) -> Iterator[str]:
        path = self._full(name)
        path = child_path(self._resolved(parent_path(path)), last_name(path))
        self._refuse_seal(path)
        with self._tracker.relinking(path):
            yield path

    def _full(self, name: str | bytes) -> str:
        name = name if isinstance(name, str) else to_text(name)
        return normal_path(name if name.startswith("/") else f"{self._path}/{name}")

    def _resolved(self, name: str) -> str:
        _, path = through_soft_links(self._tracker.root, self._full(name))
        self._refuse_seal(path)
        return path

    def _refuse_seal(self, path: str) -> None:
        if is_within(path, CHECK_SUMS):
            raise AdfmetaError(f"{path} is part of the seal", "It is updated when the edit ends.")
