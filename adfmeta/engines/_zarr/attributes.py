"""A Zarr group's or array's metadata -> attributes, typed as h5py would store them."""

import json
from base64 import b64decode
from contextlib import suppress
from typing import Any

import numpy as np

from adfmeta._digest import rules
from adfmeta._errors import Json
from adfmeta.engines._arrays.contents import ArrayOrGroup, StoredAttribute, Values, as_attribute
from adfmeta.engines._zarr.arrays import ZarrArray

_DTYPES: dict[frozenset[type], tuple[type, ...]] = {
    frozenset({str}): (object,),
    frozenset({bool}): (bool,),
    frozenset({int}): (np.int64, np.uint64),
    frozenset({float}): (float,),
    frozenset({int, float}): (float,),
}


def member_of(metadata: Json, array: ZarrArray | None) -> ArrayOrGroup:
    """The group or array with its attributes, among them its dimensions and fill value."""
    member, attributes = ArrayOrGroup(array=array), dict(metadata["attributes"])
    if array and metadata["zarr_format"] == 3:
        if any(names := metadata.get("dimension_names") or ()):
            member.add(rules.DIMENSIONS, _attribute(names))
        if fill := _fill_value(attributes.get("_FillValue"), array.dtype):
            member.add("_FillValue", fill)
            del attributes["_FillValue"]
    elif array and rules.DIMENSIONS in attributes:  # xarray then masks the array's fill value
        if metadata.get("fill_value") is not None:
            value = np.array(array.native.fill_value, array.dtype)
            member.add(
                "_FillValue", as_attribute(value if value.dtype.kind in "OS" else value[None])
            )
            if as_text(attributes.get("_FillValue")) == as_text(metadata["fill_value"]):
                del attributes["_FillValue"]
        if attributes[rules.DIMENSIONS] == [] and not array.shape:
            del attributes[rules.DIMENSIONS]
    for name, value in attributes.items():
        member.add(name, _attribute(value))
    return member


def as_text(value: Json) -> str:
    """One text for each JSON value, whatever the order of its keys."""
    return json.dumps(value, sort_keys=True, separators=(",", ":"))


def _attribute(value: Json) -> StoredAttribute:
    """Text, a number, or an array of either. Any other value is kept as its JSON text."""
    with suppress(ValueError, RuntimeError):  # nested too deeply, or text with a lone surrogate
        json.dumps(value, ensure_ascii=False).encode()
        items = np.array(value, object)
        for dtype in _DTYPES.get(frozenset(map(type, items.flat)), ()):
            with suppress(OverflowError):
                typed: Values = items.astype(dtype)
                if all(
                    a == b or a != a
                    for a, b in zip(items.flat, typed.astype(object).flat, strict=True)
                ):
                    return as_attribute(typed)
    if value == []:
        return as_attribute(np.array([], float))
    data = rules.extension("json") + rules.dataspace(()) + rules.text(as_text(value))
    return StoredAttribute("string(json)", (), data)


def _fill_value(value: Json, dtype: np.dtype[Any]) -> StoredAttribute | None:
    """xarray's _FillValue in version 3, in the array's type. None if it is no such value."""
    with suppress(ValueError, OverflowError, TypeError), np.errstate(all="ignore"):
        if dtype.kind == "S":
            return as_attribute(np.array(b64decode(value, validate=True)))
        if dtype.kind == "f":
            (value,) = np.frombuffer(b64decode(value, validate=True), "<f8").tolist()
        if dtype.kind == "f" or (dtype.kind in "iu" and type(value) is int):
            typed = np.array([value], dtype)
            return as_attribute(typed) if typed.item() == value or value != value else None
    return None
