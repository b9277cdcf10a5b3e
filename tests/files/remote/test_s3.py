"""The commands on a real S3 server."""

import shutil

import h5py
import pytest
from s3_server import BUCKET, SECRET, touch

from adfmeta import AdfmetaError, Status, describe, diff, verify
from adfmeta._files.remote import chunks, is_folder, join, members

pytestmark = pytest.mark.slow


def test_a_listing_is_paged_and_keeps_each_key(s3):
    names = [f"{n // 100}/{n}" for n in range(2494)]
    names += ["a b+c", "a%20b", "Größe", "why?versionId=1#2", "0.txt", "*[1]"]
    for name in names[-6:]:
        s3.call_s3("put_object", Bucket=BUCKET, Key=f"many/{name}", Body=name.encode())
    touch(s3, [*(f"many/{name}" for name in names[:-6]), "many-more"])
    s3.call_s3("put_object", Bucket=BUCKET, Key="many/empty folder/")
    url = f"s3://{BUCKET}/many"
    assert sorted(member.name for member in members(url)) == sorted(names)
    for name in names[-6:]:
        assert b"".join(chunks(join(url, name))) == name.encode()
    assert is_folder(url) and not is_folder(f"{url}-more") and not is_folder(url[:-1])
    with pytest.raises(AdfmetaError, match="no object under"):
        members(f"{url[:-1]}/")


def test_a_wrong_key_is_explained(s3, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", f"not-{SECRET}")
    with pytest.raises(AdfmetaError, match=r"403 SignatureDoesNotMatch.*AWS_") as caught:
        members(f"s3://{BUCKET}/")
    assert SECRET not in str(caught.value)


def upload(s3, folder, prefix):
    for path in filter(lambda path: path.is_file(), folder.rglob("*")):
        s3.pipe_file(f"{BUCKET}/{prefix}/{path.relative_to(folder).as_posix()}", path.read_bytes())
    return f"s3://{BUCKET}/{prefix}/"


def faults(report, url):
    return {
        file.path.removeprefix(url): [(finding.kind, finding.path) for finding in file.findings]
        for file in report.files
        if file.findings
    }


def test_the_nightly_job_on_a_copy_in_a_bucket(s3, archive, tmp_path):
    graph, log = tmp_path / "archive.hdt", tmp_path / "audit.ttl"
    describe(archive, output=graph)
    url = upload(s3, archive, "nightly")
    first = verify(url, against=graph, exact=True, log=log, due="90d", jobs=1)
    assert [file.status for file in first.files] == [Status.INTACT] * 3

    with h5py.File(archive / "sub" / "run 1.h5", "r+") as file:
        file["x"][0] = 7
    (archive / "new.csv").write_text("3,4\n")
    shutil.copy(log, archive)
    upload(s3, archive, "nightly")
    s3.rm_file(f"{url}empty")
    describe(url, output=graph, update=True, jobs=1)
    second = verify(url, against=graph, log=log, due="90d", jobs=1)
    assert [file.path for file in second.files] == [f"{url}empty", f"{url}new.csv"]

    s3.pipe_file(f"{url}archive.hdt", graph.read_bytes())
    assert faults(verify(url, against=f"{url}archive.hdt", jobs=1), url) == {
        "empty": [("missing", "/")],
        "sub/run 1.h5": [("block", "/x")],
    }
    assert diff(archive / "sub", f"{url}sub", jobs=1).status is Status.INTACT


def test_a_bag_in_a_bucket(s3, archive):
    pytest.importorskip("bagit").make_bag(str(archive))
    (archive / "data" / "Größe.csv").write_text("1,3\n")
    url = upload(s3, archive, "bag")
    assert faults(verify(url, jobs=1), url) == {"data/Größe.csv": [("bytes", "/")]}


def test_on_dask(s3, archive, tmp_path):
    distributed = pytest.importorskip("distributed")
    url, graph = upload(s3, archive, "dask"), tmp_path / "archive.ttl"
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        executor = client.get_executor(pure=False)
        describe(url, output=graph, executor=executor)
        s3.pipe_file(f"{url}empty", b"!")
        assert list(faults(verify(url, against=graph, executor=executor), url)) == ["empty"]
    assert verify(archive, against=graph, exact=True, jobs=1).status is Status.INTACT


def test_a_version_is_read(s3):
    s3.mkdir("versions")
    s3.make_bucket_versioned("versions")
    first = s3.call_s3("put_object", Bucket="versions", Key="a", Body=b"1")["VersionId"]
    s3.call_s3("put_object", Bucket="versions", Key="a", Body=b"2")
    s3.call_s3("put_object", Bucket="versions", Key="a?versionId=key", Body=b"3")
    urls = [f"s3://versions/a{query}" for query in (f"?versionId={first}", "", "?versionId=key")]
    assert [b"".join(chunks(url)) for url in urls] == [b"1", b"2", b"3"]


def test_bags_under_a_prefix(s3, archive):
    pytest.importorskip("bagit").make_bag(str(archive / "sub"))
    (archive / "sub" / "data" / "run 1.h5").write_text("1")
    shutil.make_archive(archive / "packed", "zip", archive, "sub")
    url = upload(s3, archive, "bags")
    names = "sub/data/run 1.h5", "packed.zip/sub/data/run 1.h5"
    assert faults(verify(url, jobs=1), url) == {name: [("bytes", "/")] for name in names}
