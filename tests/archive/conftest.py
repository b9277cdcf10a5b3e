import os
import shutil

import h5py
import numpy as np
import pytest

import adfmeta
from adfmeta._session import Session, within
from adfmeta._workers.pool import WorkerPool


@pytest.fixture(scope="package")
def pool():
    pool = WorkerPool()
    yield pool
    pool.dismiss()


@pytest.fixture(autouse=True)
def with_workers(pool, tmp_path, monkeypatch):
    """Starting workers would take longer than most of these tests."""
    monkeypatch.chdir(tmp_path)
    with within(Session(pool)):
        yield


@pytest.fixture
def data(tmp_path):
    top = tmp_path / "data"
    for folder in "a", "b":
        os.makedirs(top / folder)
        for number in range(3):
            (top / folder / f"{folder}{number}.csv").write_bytes(
                f"{folder},{number}\n".encode() * 9
            )
    with h5py.File(top / "a/run.h5", "w") as file:
        file["x"] = np.arange(100.0)
    return top


@pytest.fixture
def archive(data):
    archive = adfmeta.Archive("archive.db", agent="Ada", jobs=2)
    assert archive.init(data).counts == {"added": 7}
    return archive


@pytest.fixture
def mirror(archive, data):
    shutil.copytree(data, mirror := data.with_name("mirror"))
    archive.copy("mirror", mirror)
    return mirror
