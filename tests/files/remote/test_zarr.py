import shutil
from pathlib import Path

import pytest
import s3_server

import adfmeta

DATA = Path(__file__).parents[2] / "data/v3/arrays/data"


@pytest.mark.slow
def test_a_store_in_a_bucket(s3, tmp_path):
    url = f"s3://{s3_server.BUCKET}/zarr/a.zarr"
    for path in filter(Path.is_file, (DATA / "a.zarr").rglob("*")):
        s3.pipe(f"{url}/{path.relative_to(DATA / 'a.zarr').as_posix()}", path.read_bytes())
    s3.put(shutil.make_archive(tmp_path / "a", "zip", DATA / "a.zarr"), f"{url}.zip")
    record = adfmeta.describe(DATA / "a.nc")
    for each in url, f"{url}/", f"{url}.zip":
        assert adfmeta.hash(each) == adfmeta.hash(DATA / "a.nc")
        assert adfmeta.verify(each, against=record, ignore_bookkeeping=True)
    record = adfmeta.describe(url)
    s3.rm(f"{url}/t/1.0")
    for report in adfmeta.verify(url, against=record), adfmeta.diff(DATA / "a.zarr", url):
        (finding,) = report.findings
        assert "chunk t/1.0 [1:2,0:3] is absent" in finding.message
