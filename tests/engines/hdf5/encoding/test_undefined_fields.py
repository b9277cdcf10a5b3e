"""A type with a field that the file format does not define is corrupt."""

import h5py
import numpy as np
import pytest

import adfmeta

FIXED = np.bytes_("degree"), b"\x13\x01\x00\x00\x06"
VARIABLE = "degree", b"\x19\x01\x01\x00\x10"
SEQUENCE = np.array([np.arange(2), np.arange(3)], h5py.vlen_dtype("i8")), b"\x19\x00\x00\x00\x10"
MEMBER = np.array((1, b"degree"), "i4,S6"), FIXED[1]


def flipped(path, value, message, bit, *, as_attribute):
    """The description of a file that holds `value`, from before a bit of its type was flipped."""
    with h5py.File(path, "w", libver=("earliest", "v108")) as file:
        (file.attrs if as_attribute else file)["x"] = value
    description = adfmeta.describe(path)
    data = bytearray(path.read_bytes())
    data[data.index(message) + bit // 8] ^= 1 << bit % 8
    path.write_bytes(data)
    return description


@pytest.mark.parametrize("as_attribute", [True, False])
@pytest.mark.parametrize(
    "sample, bit, field",
    [
        (FIXED, 8 + 1, "padding 3"),
        (FIXED, 8 + 6, "character set 4"),
        (MEMBER, 8 + 5, "character set 2"),
        (VARIABLE, 8 + 6, "padding 4"),
        (VARIABLE, 16 + 1, "character set 3"),
        (VARIABLE, 8 + 1, "kind 3"),
        (SEQUENCE, 8 + 2, "kind 4"),
    ],
)
def test_an_undefined_field_is_corrupt(tmp_path, sample, bit, field, as_attribute):
    description = flipped(tmp_path / "x.h5", *sample, bit, as_attribute=as_attribute)
    report = adfmeta.verify(tmp_path / "x.h5", against=description)
    (finding,) = report.findings
    assert (report.status, finding.kind) == ("damaged", "corrupt")
    # From release 2.2 on, libhdf5 itself refuses an undefined kind.
    assert f"undefined {field}" in finding.message or "invalid VL datatype" in finding.message
    with pytest.raises(adfmeta.DamagedError):
        adfmeta.hash(tmp_path / "x.h5")


def test_a_float_whose_bits_lie_outside_its_size_is_corrupt(tmp_path):
    message, bit_offset = b"\x11\x20\x1f\x00\x04\x00\x00\x00", 8 * 8 + 6
    description = flipped(tmp_path / "x.h5", np.float32(1), message, bit_offset, as_attribute=False)
    (finding,) = adfmeta.verify(tmp_path / "x.h5", against=description).findings
    assert (finding.status, finding.path) == ("damaged", "/x")
