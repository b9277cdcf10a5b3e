import os
import tempfile
from unittest.mock import patch

import h5py
import pytest
import s3_server
from files.remote.web_server import serving

from adfmeta._files.remote import transfer


@pytest.fixture(autouse=True)
def scratch(monkeypatch, tmp_path_factory):
    """The temporary folder, which no test may leave a download in."""
    folder = tmp_path_factory.mktemp("scratch")
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(transfer, "FIRST_WAIT", 0)
    transfer._failed_in_a_row.clear()
    monkeypatch.setenv("NETRC", os.devnull)
    monkeypatch.delenv("AWS_PROFILE", raising=False)
    yield folder
    assert not list(folder.glob("adfmeta-*"))


@pytest.fixture
def web(monkeypatch):
    """A server of ours, which also stands for S3 where a test needs a failure."""
    with serving() as server:
        for name, value in s3_server.environment(server.url).items():
            monkeypatch.setenv(name, value)
        yield server


@pytest.fixture(scope="session")
def seaweed(tmp_path_factory):
    pytest.importorskip("s3fs")
    if not s3_server.WEED:
        pytest.skip("SeaweedFS's weed is not on PATH")
    with (
        patch.dict(os.environ, AWS_EC2_METADATA_DISABLED="true"),
        s3_server.running(tmp_path_factory.mktemp("seaweed")) as client,
    ):
        yield client


@pytest.fixture
def s3(seaweed, monkeypatch):
    """A client of the real server, which the environment also points to."""
    for name, value in s3_server.environment(seaweed.endpoint_url).items():
        monkeypatch.setenv(name, value)
    return seaweed


@pytest.fixture
def archive(tmp_path):
    (folder := tmp_path / "archive" / "sub").mkdir(parents=True)
    with h5py.File(folder / "run 1.h5", "w") as file:
        file["x"] = [1, 2, 3]
    (folder.parent / "Größe.csv").write_text("1,2\n")
    (folder.parent / "empty").touch()
    return folder.parent
