"""Damage to HDF5's own structures, which reading the data passes over."""

import re
import shutil

import h5py
import numpy as np
import pytest
from samples import flip

import adfmeta

SIBLING = 20  # in a B-tree node of version 1, the address of its right sibling


def write(path, **options):
    """Enough attributes and links for dense storage, a chunk index, and space that was freed."""
    with h5py.File(path, "w", **options) as file:
        dataset = file.create_dataset("g/x", data=np.arange(40), chunks=(4,))
        for number in range(12):
            dataset.attrs[f"a{number}"] = file["g"].attrs[f"a{number}"] = number
            file[f"g/d{number}"] = np.arange(50)
        del file["g/d3"]
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("libver", "signature", "offset"), [("earliest", b"TREE", SIBLING), ("latest", b"FSHD", 8)]
)
def test_what_makes_h5pys_visit_fail_is_damage(tmp_path, libver, signature, offset):
    adfmeta.seal(original := write(tmp_path / "a.h5", libver=libver))
    description = adfmeta.describe(original)
    failures = 0
    for match in re.finditer(signature, original.read_bytes()):
        flip(copy := shutil.copy(original, tmp_path / "b.h5"), match.start() + offset)
        try:
            with h5py.File(copy) as file:
                file.visit(lambda name: None)
        except RuntimeError:
            failures += 1
            assert adfmeta.verify(copy).status == "damaged"
            assert adfmeta.verify(copy, against=description).status == "damaged"
    assert failures >= 3


@pytest.mark.parametrize("strategy", ["fsm", "page"])
@pytest.mark.parametrize("signature", [b"FSHD", b"FSSE"])
def test_the_files_own_list_of_free_space_is_checked(tmp_path, strategy, signature):
    with h5py.File(path := tmp_path / "a.h5", "w", fs_strategy=strategy, fs_persist=True) as file:
        file["a"] = file["b"] = np.arange(500)
        file["gone"], file["c"] = np.arange(900), np.arange(900)
        del file["gone"]
    description = adfmeta.describe(path)
    assert adfmeta.verify(path, against=description, deep=True)
    flip(path, path.read_bytes().index(signature) + 8)
    report = adfmeta.verify(path, against=description)
    assert (report.status, report.findings[0].kind) == ("damaged", "corrupt")
