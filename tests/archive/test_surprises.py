"""What a steward may do to an archive between two nights, and must not be fooled by."""

import os
import shutil

import pytest
from archive_support import flip, open_files, sql
from support import posix_only

import adfmeta

pytestmark = pytest.mark.slow


def test_a_copy_in_a_new_place_is_read_there(archive, mirror):
    assert archive.audit()
    flip(shutil.copytree(mirror, new := mirror.with_name("new")) / "b/b0.csv")
    archive.copy("mirror", new)
    assert open_files(archive.audit()) == {("mirror", "b/b0.csv"): "damaged"}
    assert adfmeta.verify(archive)


@posix_only
def test_a_copy_that_became_a_link_to_another_is_none(archive, data, mirror):
    shutil.rmtree(mirror)
    mirror.symlink_to(data)
    assert "overlaps" in archive.audit(all=True).copies[1].problem


def test_a_recorded_file_that_is_excluded_later_is_kept_like_any(archive, data):
    archive.set(exclude="*.csv")
    flip(data / "a/a0.csv")
    archive.audit(all=True)
    assert archive.accept(data, reason="tidy").counts == {"left": 1}
    assert archive.accept(data / "a/a0.csv", reason="edited")
    (data / "b/b0.csv").unlink()
    report = archive.audit()
    assert open_files(report) == {("main", "b/b0.csv"): "damaged"}
    assert report.copies[0].files["intact"] == 6


def test_nothing_is_taken_from_or_written_to_a_bare_mount_point(archive, data, mirror):
    flip(data / "a/a0.csv")
    archive.audit(all=True)
    data.rename("away")
    data.mkdir()
    (data / "NOT_MOUNTED").write_text("x")
    for call in archive.add, lambda: archive.accept(data, reason="tidy"):
        with pytest.raises(adfmeta.UnverifiableError, match="none of the recorded"):
            call()
    assert not archive.repair() and os.listdir(data) == ["NOT_MOUNTED"]


@posix_only
def test_what_takes_a_name_is_not_the_file(archive, data):
    (data / "link").symlink_to("a")
    archive.add()
    (data / "link").unlink()
    (data / "link").write_text("a file")
    (data / "a/a0.csv").unlink()
    os.mkfifo(data / "a/a0.csv")
    (data / "b").symlink_to((data / "b").rename(data.with_name("outside")))
    assert len(archive.audit().files) == 5
    assert archive.accept(data / "a/a0.csv", data / "b/b0.csv", reason="x").counts["accepted"] == 2
    assert len(archive.audit().files) == 3


def test_accepted_damage_is_none_for_verify_either(archive, data):
    (data / "cut.h5").write_bytes((data / "a/run.h5").read_bytes()[:2000])
    assert not archive.add() and not adfmeta.verify(data, against=archive)
    archive.accept(data / "cut.h5", reason="all that is left")
    assert adfmeta.verify(data, against=archive)
    flip(data / "cut.h5", 1500)
    assert not adfmeta.verify(data, against=archive)


def test_a_file_that_lost_its_rows_is_not_new(archive):
    for table in "entries", "states":
        sql(archive, f"DELETE FROM {table} WHERE name = 'a/a0.csv'")
    with pytest.raises(adfmeta.UnverifiableError, match="is damaged"):
        archive.add()


def test_a_catalogue_whose_first_entry_has_ended_is_compared(archive, data):
    (data / "a/a0.csv").unlink()
    archive.accept(data, reason="tidy")
    assert adfmeta.diff(data, archive) and adfmeta.diff(archive, archive)


def test_an_edit_in_another_copy_adopts_no_rot_of_the_main_one(archive, data, mirror):
    (mirror / "a/a0.csv").write_text("edited")
    flip(data / "a/a0.csv")
    with pytest.raises(adfmeta.AdfmetaError, match="in the copy mirror"):
        archive.accept(mirror / "a/a0.csv", reason="edited")


def test_a_copy_that_lags_behind_a_move_mends_and_the_kept_file_is_no_data(archive, data, mirror):
    (data / "b").rename(data / "c")
    archive.accept(data, reason="tidy")
    (data / "c/b0.csv").write_text("lost")
    archive.audit()
    assert archive.repair() and archive.audit(all=True)
    assert not archive.add(data / ".adfmeta-damaged").counts


def test_a_date_before_all_dates(archive):
    with pytest.raises(adfmeta.AdfmetaError, match="no date"):
        archive.status(since="0001-01-01T00:00+05:00")
