"""Decoding the chunks that two files share only once changes no result."""

import shutil

import h5py
import numpy as np
import pytest
from samples import changing, found

import adfmeta
from adfmeta._check import pairs

SHAPE = (48, 100, 120)


@pytest.fixture
def reused(tmp_path, monkeypatch):
    """The paths of the datasets whose digests were taken over."""
    paths = []

    def plan_with(twins, old, original=pairs.plan_with):
        paths.extend(twin.path for twin in twins)
        return original(twins, old)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pairs, "plan_with", plan_with)
    return paths


def write(name, chunks=(5, 60, 50), dtype="<u4"):
    with h5py.File(name, "w") as file:
        values = np.random.default_rng(0).integers(0, 2**31, SHAPE).astype("<u4").view(dtype)
        options = {"compression": "gzip", "compression_opts": 1}
        file.create_dataset("g/x", data=values, chunks=chunks, **options)
        file["g/cycle"] = file["g"]
    return name


@pytest.mark.slow
@pytest.mark.parametrize("chunks", [(5, 60, 50), (48, 10, 10)])
def test_changed_chunks_are_found(reused, chunks):
    shutil.copy(write("a.h5", chunks), "b.h5")
    places = [[0, 0, 0], [21, 3, 119], [47, 99, 119]]
    with changing("b.h5") as file:
        for place in places:
            file["g/x"][tuple(place)] += 1
    report = adfmeta.diff("a.h5", "b.h5", jobs=1)
    assert "/g/x" in reused
    assert [e["index"] for finding in report.findings for e in finding.examples] == places
    assert report.files[0].digest == adfmeta.hash("b.h5", jobs=1)


@pytest.mark.slow
def test_the_same_bytes_under_another_type_are_not_shared(reused):
    report = adfmeta.diff(write("a.h5"), write("b.h5", dtype=">u4"), jobs=1)
    assert not reused and set(found(report)) == {("block", "/g/x")}


@pytest.mark.slow
def test_a_chunk_that_is_corrupt_in_both_files_is_reported(reused):
    with changing(write("a.h5")) as file:
        file["g/x"].id.write_direct_chunk((0, 0, 0), bytes(50_000))
    report = adfmeta.diff("a.h5", shutil.copy("a.h5", "b.h5"), jobs=1)
    assert reused and report.status == "damaged"
