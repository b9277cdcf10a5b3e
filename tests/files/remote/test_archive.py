"""An archive and its copy on a real S3 server, and the work on a cluster."""

import pytest
from archive_support import open_files
from s3_server import BUCKET
from support import posix_only

from adfmeta import Archive, Status

pytestmark = [pytest.mark.slow, posix_only]


def test_a_bucket_as_a_copy_and_as_the_archive(s3, archive, tmp_path):
    url = f"s3://{BUCKET}/copy-of-archive/"
    (archive / "notes.txt").write_bytes(b"notes")
    files = [path for path in archive.rglob("*") if path.is_file() and not path.is_symlink()]
    for path in files:
        s3.pipe_file(url + path.relative_to(archive).as_posix(), path.read_bytes())
    (archive / "a link").symlink_to("notes.txt")
    local, remote = Archive(tmp_path / "local.db", jobs=1), Archive(tmp_path / "s3.db", jobs=1)
    local.init(archive)
    local.copy("vault", url)
    assert local.audit()
    assert local.status()
    assert remote.init(url).counts["added"] == len(files)
    s3.pipe_file(f"{url}notes.txt", b"Notes")
    s3.rm_file(f"{url}sub/run 1.h5")
    assert open_files(local.audit()) == {("vault", "sub/run 1.h5"): "damaged"}
    assert len(remote.audit(all=True).files) == 2
    assert remote.accept(f"{url}notes.txt", "sub", reason="meant")
    s3.rm(url, recursive=True)
    report = remote.audit()
    assert (report.status, report.files) == (Status.UNVERIFIABLE, [])


def test_on_a_cluster(archive, tmp_path):
    distributed = pytest.importorskip("distributed")
    (archive / "notes.txt").write_bytes(b"notes")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        kept = Archive(tmp_path / "archive.db", executor=client.get_executor(pure=False))
        assert kept.init(archive)
        (archive / "notes.txt").write_bytes(b"Notes")
        assert open_files(kept.audit(all=True)) == {("main", "notes.txt"): "damaged"}
