"""Walking a store's groups and arrays by their own files of metadata.

Readers prefer the consolidated copy of these files where there is one. So that copy must agree.
"""

import json
import zlib
from collections.abc import Iterator
from zipfile import BadZipFile

from adfmeta._digest import rules
from adfmeta._digest.coverage import some_of
from adfmeta._digest.findings import FileProblem, Finding, FindingKind
from adfmeta._errors import DamagedError, Json
from adfmeta._limits import MAX_ZARR_METADATA_BYTES
from adfmeta.engines._arrays.contents import ArrayOrGroup, Hierarchy
from adfmeta.engines._parts import unchecked
from adfmeta.engines._zarr.arrays import ZarrArray
from adfmeta.engines._zarr.attributes import as_text, member_of
from adfmeta.engines._zarr.files import StoreFiles

_OWN_FILES = {2: (".zgroup", ".zattrs", ".zmetadata"), 3: ("zarr.json",)}
_UNSUPPORTED = (ValueError, TypeError, LookupError, ArithmeticError, ImportError, AttributeError)


def hierarchy_of(files: StoreFiles) -> Hierarchy:
    """The store's groups and arrays. Raises if its top cannot be read."""
    return _Walk(files).run()


class _Walk:
    """Groups and arrays go by their prefix: "" for the top, and "a/b/" for the path /a/b."""

    def __init__(self, files: StoreFiles) -> None:
        self._files, self._hierarchy = files, Hierarchy()
        self._version = 3 if files.has("zarr.json") else 2
        self._found: dict[str, Json] = {}  # None for metadata that cannot be read

    def run(self) -> Hierarchy:
        if not self._has_metadata(""):
            raise DamagedError("it has no zarr.json, .zgroup or .zarray", "Restore the store.")
        prefixes, seen, strays = [""], {self._files.identity("")}, []
        for prefix in prefixes:
            if not self._add(prefix):
                continue
            for name, is_folder in sorted(self._files.listing(prefix)):
                child = f"{prefix}{name}/"
                if is_folder and self._has_metadata(child):
                    identity = self._files.identity(child)
                    if identity not in seen or _is_array(self._metadata(child)):
                        seen.add(identity)
                        prefixes.append(child)
                        continue
                if name not in _OWN_FILES[self._version]:
                    strays.append(prefix + name)
        for prefix, metadata in self._found.items():
            if metadata and not _is_array(metadata):
                self._hierarchy.findings += self._stale_copies(prefix)
        if strays:
            self._hierarchy.notes.append(f"not covered, as no array or group: {some_of(strays)}")
        return self._hierarchy

    def _has_metadata(self, prefix: str) -> bool:
        names = ["zarr.json"] if self._version == 3 else [".zarray", ".zgroup"]
        return any(self._files.has(prefix + name) for name in names)

    def _add(self, prefix: str) -> bool:
        """Returns whether it is a group that could be read."""
        path, members = _path(prefix), self._hierarchy.members
        self._found[prefix] = None
        try:
            metadata = self._metadata(prefix)
            array = ZarrArray(self._files, prefix, metadata) if _is_array(metadata) else None
            member = member_of(metadata, array)
        except FileProblem as error:
            member = ArrayOrGroup(problem=error.finding)
        except _UNSUPPORTED as error:
            cause = f"its metadata is not understood: {str(error).rstrip('.')}"
            advice = "Compare it with a copy, or install the codec that it needs."
            member = ArrayOrGroup(problem=unchecked(FindingKind.UNSUPPORTED, path, cause, advice))
        else:
            self._found[prefix] = metadata
            if array and not prefix:
                members["/"], path = ArrayOrGroup(), array.path
            if array and (absent := array.absent_text()):
                self._hierarchy.notes.append(f"{path}: {absent}")
        if member.problem and not prefix:
            raise FileProblem(member.problem)
        members[path] = member
        return not (member.array or member.problem)

    def _metadata(self, prefix: str) -> Json:
        """Of either version, with its attributes under "attributes" as in version 3."""
        if self._version == 3:
            metadata = self._json(prefix, "zarr.json")
            if metadata["zarr_format"] != 3 or metadata["node_type"] not in ("array", "group"):
                raise ValueError("it is no array or group of version 3")
            return metadata | {"attributes": metadata.get("attributes") or {}}
        name = ".zarray" if self._files.has(f"{prefix}.zarray") else ".zgroup"
        metadata = self._json(prefix, name)
        if metadata["zarr_format"] != 2 or _is_array(metadata) != (name == ".zarray"):
            raise ValueError("it is no array or group of version 2")
        return metadata | {"attributes": self._json(prefix, ".zattrs")}

    def _json(self, prefix: str, name: str) -> dict[str, Json]:
        """The object in a file, which is empty if the file is not there."""
        key, path = prefix + name, _path(prefix)
        try:
            text = self._files.read(key) if self._files.has(key) else b"{}"
            if len(text) > MAX_ZARR_METADATA_BYTES:
                raise RecursionError
            if not isinstance(found := json.loads(text), dict):
                raise ValueError("it holds no object")
        except (ValueError, BadZipFile, zlib.error, EOFError) as error:
            message = f"{key} is no sound JSON: {error}. Restore it from a copy."
            raise FileProblem(Finding(FindingKind.CORRUPT, path, message)) from None
        except RecursionError:
            cause = f"{key} nests too deeply, or has over {MAX_ZARR_METADATA_BYTES:,} bytes"
            advice = "Describe the folder above the store, which records its files."
            raise FileProblem(unchecked(FindingKind.UNSUPPORTED, path, cause, advice)) from None
        return found

    def _stale_copies(self, group: str) -> Iterator[Finding]:
        """Where the consolidated metadata in `group` shows other things than the store holds."""
        try:
            copies = self._copies(group)
        except FileProblem as error:
            yield error.finding
            return
        except _UNSUPPORTED:
            copies = {}
        if copies is None:
            return
        unread = tuple(prefix for prefix, metadata in self._found.items() if metadata is None)
        inside = {prefix for prefix in self._found if prefix.startswith(group)}
        for prefix in sorted(inside | copies.keys(), key=rules.path_order):
            if not prefix.startswith(unread) and not self._is_copy(copies.get(prefix), prefix):
                message = (
                    f"the consolidated metadata of {_path(group)} does not agree with it, and "
                    "readers believe that. Restore the store, or consolidate it again."
                )
                yield Finding(FindingKind.CORRUPT, _path(prefix), message)

    def _copies(self, group: str) -> dict[str, Json] | None:
        """The consolidated metadata in `group` by prefix, or None if it has none."""
        if self._version == 3:
            listed = (self._found[group].get("consolidated_metadata") or {}).get("metadata")
            if listed is None:
                return None
            return {group: self._found[group]} | {f"{group}{k}/": v for k, v in listed.items()}
        if not self._files.has(f"{group}.zmetadata"):
            return None
        listed = self._json(group, ".zmetadata")["metadata"]
        return {
            group + key[:-7]: metadata | {"attributes": listed.get(f"{key[:-7]}.zattrs", {})}
            for key, metadata in listed.items()
            if key.endswith((".zarray", ".zgroup"))
        }

    def _is_copy(self, copy: Json, prefix: str) -> bool:
        def meaning(metadata: Json) -> str:
            """A library may spell out defaults when it consolidates."""
            if not _is_array(metadata):
                return as_text(metadata.get("attributes") or {})
            return repr(
                ZarrArray(self._files, prefix, json.loads(as_text(metadata))).native.metadata
            )

        own = self._found.get(prefix)
        try:
            return bool(copy and own) and (
                as_text(copy) == as_text(own) or meaning(copy) == meaning(own)
            )
        except _UNSUPPORTED:
            return False


def _is_array(metadata: Json) -> bool:
    return "shape" in metadata or metadata.get("node_type") == "array"


def _path(prefix: str) -> str:
    return "/" + prefix.removesuffix("/")
