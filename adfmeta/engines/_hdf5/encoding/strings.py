"""Strings as libhdf5 hands them over -> canonical bytes, one by one or many at once."""

import ctypes
from functools import lru_cache
from operator import add
from typing import Any

import numpy as np
from h5py import h5t

from adfmeta._digest import rules
from adfmeta.engines._hdf5.encoding.encoded import Bytes2D, Counts, Encoded, Padded, joined, rows

_FEW = 64  # strings; numpy's overhead is worth it only for more
_LENGTH_BYTES = 4
_length_bytes = lru_cache(maxsize=4096)(rules.pack_int)


def one_variable(pointer: bytes) -> bytes:
    """Encode the string that `pointer` leads to."""
    return rules.string(ctypes.c_char_p.from_buffer_copy(pointer).value or b"")


def many_variable(pointers: Bytes2D) -> list[bytes]:
    """Encode the strings that `pointers` lead to."""
    array = (ctypes.c_char_p * len(pointers)).from_buffer_copy(np.ascontiguousarray(pointers).data)
    strings: list[Any] = array[:]
    if not all(strings):
        strings = [string or b"" for string in strings]
    if not b"".join(strings).isascii():
        return list(map(rules.string, strings))
    return list(map(add, map(_length_bytes, map(len, strings)), strings))


def one_fixed(padding: int, raw: bytes) -> bytes:
    """Encode a string of a fixed length, without its `padding`."""
    if padding == h5t.STR_NULLTERM:
        return rules.string(raw.partition(b"\0")[0])
    return rules.string((raw.rstrip(b" ") if padding == h5t.STR_SPACEPAD else raw).rstrip(b"\0"))


def many_fixed(padding: int, raw: Bytes2D) -> Encoded:
    """Encode strings of a fixed length, without their `padding`."""
    if len(raw) >= _FEW:
        text, sizes = _unpadded(padding, joined([raw]))
        lengths = sizes if text.max() < 0x80 else _utf16_lengths(text, sizes)
        if lengths is not None:
            prefixes = lengths.astype(">i4").view(np.uint8).reshape(-1, _LENGTH_BYTES)
            return Padded(joined([prefixes, text]), sizes + _LENGTH_BYTES)
    return [one_fixed(padding, string) for string in rows(raw)]


def _unpadded(padding: int, raw: Bytes2D) -> Padded:
    """The strings with zeros in place of their padding."""
    if padding == h5t.STR_SPACEPAD:
        raw = _first(raw, _before_zeros((raw != ord(" ")).view(np.uint8)))
    sizes = _before_zeros(raw)
    if padding == h5t.STR_NULLTERM and np.count_nonzero(raw) < sizes.sum():
        is_zero = raw == 0
        sizes = np.where(is_zero.any(axis=1), is_zero.argmax(axis=1), sizes)
        raw = _first(raw, sizes)
    return Padded(raw, sizes)


def _before_zeros(raw: Bytes2D) -> Counts:
    """The size of each row without its trailing zeros."""
    sizes: Counts = np.strings.str_len(raw.view(f"S{raw.shape[1]}")[:, 0])
    return sizes.astype(np.intp, copy=False)


def _utf16_lengths(raw: Bytes2D, sizes: Counts) -> Counts | None:
    """The strings' lengths in UTF-16 code units, or None if one of them is not UTF-8."""
    # A zero after each string keeps a broken character from being completed by the next string.
    text = joined([raw, np.zeros((len(raw), 1), np.uint8)])
    try:
        str(text.data, "utf-8")
    except UnicodeDecodeError:
        return None
    continuing, surrogate_pairs = (text & 0xC0) == 0x80, text >= 0xF0
    lengths: Counts = sizes - continuing.sum(axis=1) + surrogate_pairs.sum(axis=1)
    return lengths


def _first(raw: Bytes2D, sizes: Counts) -> Bytes2D:
    """The first `sizes` bytes of each row, and then zeros."""
    width = raw.shape[1]
    edge = np.repeat(np.array([1, 0], np.uint8), width)
    masks: Bytes2D = np.ndarray((width + 1,), f"V{width}", edge, strides=(1,))
    kept: Bytes2D = raw * masks[width - sizes].view(np.uint8).reshape(-1, width)
    return kept
