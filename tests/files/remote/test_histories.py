"""Remote files against the history that logged them."""

import pytest

from adfmeta import Status, describe, verify


@pytest.mark.slow
def test_objects_are_known_by_their_urls(web, archive, tmp_path):
    pytest.importorskip("s3fs")
    files = (path for path in archive.rglob("*") if path.is_file())
    web.files = {f"lab/{p.relative_to(archive).as_posix()}": p.read_bytes() for p in files}
    log, single = tmp_path / "audit.ttl", f"{web.url}/lab/sub/run%201.h5"
    describe("s3://lab/", log=log, jobs=1)
    describe(f"{single}?token=one", log=log)
    assert verify("s3://lab/", f"{single}?token=two", against=log, jobs=1).status is Status.INTACT
    web.files["lab/empty"] = b"full"
    del web.files["lab/sub/run 1.h5"]
    report = verify("s3://lab", against=log, jobs=1)
    assert {file.path: file.findings[0].kind for file in report.files if file.findings} == {
        "s3://lab/empty": "digest",
        "s3://lab/sub/run 1.h5": "missing",
    }
