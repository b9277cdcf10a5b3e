import os
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
from support import posix_only

from adfmeta import _platform
from adfmeta._output import whole_file

CONTENT = random.Random(1).randbytes(20_000) + b"\r\n\x1a\n"  # text mode would spoil these


@pytest.fixture
def file(tmp_path):
    with _platform.scratch_file(tmp_path) as file:
        _platform.pwrite(file.fileno(), CONTENT, 0)
        yield file
    assert not list(tmp_path.iterdir())


def test_threads_read_at_their_own_places_and_leave_the_position(file):
    def read(offset):
        buffer = bytearray(300)
        count = _platform.preadinto(file.fileno(), buffer, offset)
        return _platform.pread(file.fileno(), 300, offset), buffer[:count]

    file.seek(7)
    offsets = range(0, len(CONTENT) + 200, 97)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(read, offsets)) == [(CONTENT[at : at + 300],) * 2 for at in offsets]
    assert file.tell() == 7


def test_short_reads_and_writes_are_completed(file, monkeypatch):
    read, read_into, write = _platform._read, _platform._read_into, _platform._write
    monkeypatch.setattr(_platform, "_read", lambda d, size, at: read(d, min(size, 3), at))
    monkeypatch.setattr(_platform, "_read_into", lambda d, view, at: read_into(d, view[:3], at))
    monkeypatch.setattr(_platform, "_write", lambda d, view, at: write(d, view[:3], at))
    _platform.pwrite(file.fileno(), b"0123456789", 5)
    _platform.preadinto(file.fileno(), buffer := bytearray(20), 0)
    expected = CONTENT[:5] + b"0123456789" + CONTENT[15:20]
    assert _platform.pread(file.fileno(), 20, 0) == buffer == expected


@posix_only
def test_macos_is_asked_to_flush_the_drives_cache(file):
    with (
        mock.patch.object(sys, "platform", "darwin"),
        mock.patch("fcntl.F_FULLFSYNC", 51, create=True),
        mock.patch("fcntl.fcntl", side_effect=OSError) as control,  # as on a network disk
        mock.patch.object(os, "fsync") as fsync,
    ):
        _platform.sync(file.fileno())
    control.assert_called_once_with(file.fileno(), 51)
    fsync.assert_called_once_with(file.fileno())


def test_an_output_is_replaced_on_a_disk_without_modes(tmp_path):
    (path := tmp_path / "out").write_bytes(b"old")
    with mock.patch.object(os, "chmod", side_effect=PermissionError), whole_file(path) as file:
        file.write(b"new")
    assert path.read_bytes() == b"new" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("tag", "expected"), [(0, False), (0xA0000003, True), (0xA000000C, True), (0x9000001A, False)]
)
def test_a_junction_is_a_link_and_a_cloud_file_is_none(tag, expected):
    tags = {"IO_REPARSE_TAG_MOUNT_POINT": 0xA0000003, "IO_REPARSE_TAG_SYMLINK": 0xA000000C}
    with (
        mock.patch.object(sys, "platform", "win32"),
        mock.patch.multiple("stat", create=True, **tags),
        mock.patch.object(os, "lstat", return_value=mock.Mock(st_reparse_tag=tag)),
    ):
        found = _platform.is_link("folder")
    assert found is expected
