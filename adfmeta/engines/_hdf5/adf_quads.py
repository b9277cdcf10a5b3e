"""The RDF inside an ADF file: a table of node ids, and a dictionary of their strings."""

import math
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from adfmeta._errors import AdfmetaError, DamagedError
from adfmeta._limits import FREE_GZIP_EXPANSION, MAX_GZIP_EXPANSION
from adfmeta.engines._hdf5.file.errors import ignoring_damage, raise_if_machine_failed

# Its kind, its text, and for a literal its datatype or language ("" if it is plain).
Term = tuple[int, str, str]
# Subject, predicate, object, graph.
Quad = tuple[Term, Term, Term, Term]

BLANK, IRI, LITERAL = range(3)
DATA_DESCRIPTION, AUDIT_TRAIL = STORES = "/data-description", "/audit-trail"

_KEY_BITS = 31
_KEY_MASK = (1 << _KEY_BITS) - 1
_KEY_ROW = np.dtype([("offset", ">i8"), ("length", ">i4"), ("inline", "i1")])
_INLINE_BYTES = _KEY_ROW.itemsize - 1
_SLAB_ROWS = 1 << 16
_QUAD_OVERHEAD = 256  # about what Python needs for a quad, beside its text
_RESTORE = "Restore the file from a copy."


def is_adf(file: h5py.File) -> bool:
    """Whether the root group has the two attributes that mark an ADF file."""
    with ignoring_damage():
        return "adf-version" in file.attrs and "adf-lib-version" in file.attrs
    return False


def read_quads(file: h5py.File, tops: Sequence[str] = STORES) -> list[Quad]:
    """The live quads of the stores in the groups `tops`. Raises DamagedError if one is broken."""
    try:
        stores = [_Store(file, top) for top in tops if _find(file, f"{top}/quads") is not None]
        if not stores:
            raise AdfmetaError(
                f"{file.filename} has no /data-description/quads, where ADF keeps its RDF",
                "Run `adfmeta describe` on it to get a graph of its digests.",
            )
        return [quad for store in stores for quad in store.quads()]
    except MemoryError:
        raise AdfmetaError(
            f"the RDF in {file.filename} does not fit in memory", "Use a machine with more."
        ) from None
    except (OSError, RuntimeError, KeyError, ValueError, TypeError) as error:  # all from h5py
        raise_if_machine_failed(error)
        raise DamagedError(f"cannot read the RDF in {file.filename}: {error}", _RESTORE) from error


def _find(file: h5py.File, path: str) -> Any:
    """The object at `path`, or None. Even a soft link could lead on to another file."""
    found = file
    for name in path.split("/")[1:]:
        if not isinstance(found, h5py.Group) or not found.id.links.exists(name.encode()):
            return None
        if found.id.links.get_info(name.encode()).type != h5py.h5l.TYPE_HARD:
            raise _elsewhere(file, path)
        found = found[name]
    if isinstance(found, h5py.Dataset) and (found.is_virtual or found.external):
        raise _elsewhere(file, path)
    return found


def _elsewhere(file: h5py.File, path: str) -> AdfmetaError:
    return AdfmetaError(
        f"{path} in {file.filename} is a link or keeps its data elsewhere, and is not followed",
        "Use a file that holds its RDF itself.",
    )


class _Store:
    """One table of quads with its dictionary. Every size is charged before it is believed."""

    def __init__(self, file: h5py.File, top: str) -> None:
        self._file = file
        self._top = top
        self._table = self._dataset("quads", item_size=8, row=(5,))
        self._keys = self._dataset("dictionary/keys", item_size=1, row=(_KEY_ROW.itemsize,))
        self._bytes = self._dataset("dictionary/bytes", item_size=1, row=())
        stored = sum(part.id.get_storage_size() for part in (self._table, self._keys, self._bytes))
        self._allowance: float = FREE_GZIP_EXPANSION + MAX_GZIP_EXPANSION * min(
            stored, file.id.get_filesize()
        )

    def quads(self) -> list[Quad]:
        ids, places = np.unique(self._live_rows().ravel(), return_inverse=True)
        if not ids.size:
            return []
        kinds = (ids >> 2 * _KEY_BITS) & 3
        values = ids & _KEY_MASK
        seconds = (ids >> _KEY_BITS) & _KEY_MASK
        has_second = (kinds == IRI) | ((kinds == LITERAL) & (seconds != 0))
        keys = np.union1d(values, seconds[has_second])
        rows, lengths = self._key_rows(keys)
        value_at = np.searchsorted(keys, values)
        second_at = np.where(has_second, np.searchsorted(keys, seconds), len(keys))
        lengths = np.append(lengths, 0)
        self._charge((lengths[value_at] + lengths[second_at])[places].sum(dtype=float))

        strings = [*self._strings(rows), ""]
        terms = [
            (kind, strings[second] + strings[value], "")
            if kind == IRI
            else (kind, strings[value], strings[second])
            for kind, value, second in zip(
                kinds.tolist(), value_at.tolist(), second_at.tolist(), strict=True
            )
        ]
        columns = (map(terms.__getitem__, places[column::4].tolist()) for column in (1, 2, 3, 0))
        return list(zip(*columns, strict=True))

    def _dataset(self, name: str, *, item_size: int, row: tuple[int, ...]) -> h5py.Dataset:
        found = _find(self._file, f"{self._top}/{name}")
        if not isinstance(found, h5py.Dataset):
            raise self._broken(f"the dataset {name} is missing")
        fits = found.dtype.kind in "iu" and found.dtype.itemsize == item_size
        if not (fits and found.shape and found.shape[1:] == row):
            raise self._broken(f"{name} has the type {found.dtype} and the shape {found.shape}")
        return found

    def _live_rows(self) -> NDArray[np.int64]:
        size = np.asarray(self._table.attrs.get("size", ()))
        if size.size != 1 or size.dtype.kind not in "iu":
            raise self._broken("quads has no integer attribute `size`")
        wanted = missing = int(size.item())
        if not 0 <= wanted <= len(self._table):
            raise self._broken(f"quads has {len(self._table)} rows, but its size says {wanted}")
        self._charge(wanted * _QUAD_OVERHEAD)
        slabs = [np.empty((0, 4), np.int64)]
        start = 0
        while missing:
            if start >= len(self._table):
                raise self._broken(f"{missing} of its {wanted} quads are missing")
            slab = self._read(self._table, start, start + _SLAB_ROWS).astype(np.int64)
            start += len(slab)
            slabs.append(slab[slab[:, 4] == 0, :4][:missing])
            missing -= len(slabs[-1])
            kinds = (slabs[-1] >> 2 * _KEY_BITS) & 3
            if (kinds > (IRI, IRI, IRI, LITERAL)).any() or (kinds[:, 2] != IRI).any():
                raise self._broken("a row of quads is no RDF statement")
        return np.concatenate(slabs)

    def _key_rows(self, keys: NDArray[np.int64]) -> tuple[NDArray[Any], NDArray[np.int64]]:
        """The dictionary's rows for the sorted `keys`, and the lengths of their strings."""
        if keys[-1] >= len(self._keys):
            raise self._broken(f"a quad names the key {keys[-1]}, which the dictionary lacks")
        rows = self._read(self._keys, 0, int(keys[-1]) + 1)[keys].view(_KEY_ROW).ravel()
        far = rows[rows["inline"] < 0]
        room = len(self._bytes) - far["length"].astype(np.int64)
        outside = (far["length"] < 0) | (far["offset"] < 0) | (far["offset"] > room)
        if outside.any() or (rows["inline"] > _INLINE_BYTES).any():
            raise self._broken("a key points outside the dictionary")
        return rows, np.where(rows["inline"] < 0, rows["length"], rows["inline"]).astype(np.int64)

    def _strings(self, rows: NDArray[Any]) -> list[str]:
        far = rows[rows["inline"] < 0]
        end = int((far["offset"] + far["length"]).max(initial=0))
        heap, near = self._read(self._bytes, 0, end)[:end].tobytes(), rows.tobytes()
        try:
            return [
                (heap[offset : offset + length] if inline < 0 else near[at : at + inline]).decode()
                for at, (offset, length, inline) in zip(
                    range(0, len(near), _KEY_ROW.itemsize), rows.tolist(), strict=True
                )
            ]
        except UnicodeDecodeError:
            raise self._broken("a string of the dictionary is not UTF-8") from None

    def _read(self, dataset: h5py.Dataset, start: int, stop: int) -> NDArray[Any]:
        """Rows from `start` up to `stop` or its chunk's end, so that no chunk is decoded twice."""
        chunk = dataset.chunks or (1,) * dataset.ndim
        box = (min(stop, len(dataset)) - start, *dataset.shape[1:])
        decoded = [-(-size // step) * step for size, step in zip(box, chunk, strict=True)]
        self._charge(math.prod(decoded) * dataset.dtype.itemsize)
        return np.asarray(dataset[start : start + decoded[0]])

    def _charge(self, size: float) -> None:
        self._allowance -= size
        if self._allowance < 0:
            raise AdfmetaError(
                f"the RDF in {self._top} of {self._file.filename} would be over "
                f"{MAX_GZIP_EXPANSION} times its stored size",
                "If the file is sound, store it uncompressed with `h5repack -f NONE`.",
            )

    def _broken(self, cause: str) -> DamagedError:
        return DamagedError(
            f"the RDF in {self._top} of {self._file.filename} is broken: {cause}", _RESTORE
        )
