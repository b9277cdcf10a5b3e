"""One file from several copies. The records here are made with hashlib and zlib alone."""

import errno
import hashlib
import os
import random
import stat
import zlib

import pytest
from support import posix_only

from adfmeta._check.repair import copies, target
from adfmeta._check.repair.mend import Mender
from adfmeta._digest.findings import Finding
from adfmeta._digest.outcome import Outcome
from adfmeta._digest.tree import FileBytes, Ranges
from adfmeta._errors import Status
from adfmeta._platform import locked
from adfmeta.engines._plain import plain_tree

RANGE = 4096
DATA = random.Random(0).randbytes(10 * RANGE + 17)


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(target, "REST_BEFORE_REPAIR", 0)


def record(data, kind="ranges"):
    tree = plain_tree("f", "sha256", hashlib.sha256(data).digest())
    if kind != "list":
        tree.file_bytes = FileBytes(len(data), tree.digest, b"")
    if kind == "ranges":
        sums = (zlib.crc32(data[at : at + RANGE]) for at in range(0, len(data), RANGE))
        tree.ranges = Ranges(RANGE, b"".join(each.to_bytes(4) for each in sums))
    return tree


def lay_out(folder, *versions):
    paths = [folder / str(number) / "f" for number in range(len(versions))]
    for path, data in zip(paths, versions, strict=True):
        path.parent.mkdir(parents=True)
        if data is not None:
            path.write_bytes(data)
    return paths


def mend(paths, recorded, name="f", **options):
    found = Outcome([Finding("bytes", "/", "its bytes changed")])
    mender = Mender(str(paths[0].parent), **options)
    return mender.mend(name, recorded, found, [[str(path)] for path in paths[1:]])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def flipped(data, *places):
    data = bytearray(data)
    for place in places:
        data[place] ^= 0x10
    return bytes(data)


def zeroed(data, start, stop):
    return data[:start] + bytes(len(data[start:stop])) + data[stop:]


def harmed(data, chance):
    for _ in range(chance.randint(1, 3)):
        kind = chance.choices(["flip", "zero", "cut", "delete"], [8, 6, 3, 1])[0]
        if kind == "delete" or not data:
            return None
        at = chance.randrange(len(data))
        if kind == "flip":
            data = flipped(data, at)
        else:
            data = (
                data[:at] if kind == "cut" else zeroed(data, at, at + chance.randrange(3 * RANGE))
            )
    return data


def is_good_somewhere(original, versions, step):
    return all(
        any(version and version[at : at + step] == original[at : at + step] for version in versions)
        for at in range(0, len(original), step)
    )


@pytest.mark.slow
@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("kind", ["ranges", "bytes", "list"])
def test_random_damage_ends_in_the_original_or_an_untouched_file(tmp_path, kind, count):
    mended = hopeless = 0
    for seed in range(int(os.environ.get("REPAIR_SEEDS", 50))):
        chance = random.Random(f"{kind} {count} {seed}")
        words = [chance.randbytes(8), bytes(8), b"\1" + bytes(7), b"12.5,ok\n"]
        original = chance.choice([DATA, b"".join(chance.choices(words, k=5000))])
        versions = [harmed(original, chance) for _ in range(count)]
        paths = lay_out(folder := tmp_path / str(seed), *versions)
        before = contents(folder)
        outcome = mend(paths, record(original, kind))
        if outcome.status is Status.INTACT:
            mended += 1
            if versions[0] not in (None, original):
                before[type(folder)(outcome.repair.kept)] = versions[0]
            assert contents(folder) == before | {paths[0]: original}, seed
        else:
            hopeless += 1
            assert contents(folder) == before, seed
            assert not is_good_somewhere(original, versions, RANGE), seed
    assert mended > 15 and hopeless


@pytest.mark.parametrize("kind", ["ranges", "bytes", "list"])
@pytest.mark.parametrize(
    "versions",
    [
        (flipped(DATA, 100), flipped(DATA, 101)),
        (zeroed(DATA, 0, 2000), zeroed(DATA, 2000, len(DATA))),
        (DATA[:500], flipped(DATA, 499)),
        (DATA + b"more", None),
        (zeroed(DATA, 0, 100), zeroed(DATA, 50, 150), zeroed(DATA, 120, 200)),
        tuple(flipped(DATA, *range(start, len(DATA), 99)) for start in (0, 33, 66)),
        (zeroed(DATA, 0, 900), flipped(DATA, 500), zeroed(DATA, 100, 200)),
    ],
    ids=["neighbours", "halves", "cut", "longer", "overlapping", "majority", "within"],
)
def test_copies_that_are_bad_in_one_range(tmp_path, kind, versions):
    paths = lay_out(tmp_path, *versions)
    outcome = mend(paths, record(DATA, kind))
    has_no_size = kind == "list" and versions[1] is None
    assert paths[0].read_bytes() == (versions[0] if has_no_size else DATA)
    assert (outcome.status is Status.INTACT) != has_no_size


def test_zeros_may_be_the_right_bytes(tmp_path):
    original = zeroed(DATA, 100, 900)
    paths = lay_out(tmp_path, DATA, flipped(original, 5000))
    assert mend(paths, record(original, "bytes")).status is Status.INTACT
    assert paths[0].read_bytes() == original


def test_it_says_what_came_from_where_and_what_no_copy_has(tmp_path):
    paths = lay_out(tmp_path, flipped(DATA, 5, 9000), flipped(DATA, 5), DATA[:RANGE])
    refusal = mend(paths[:2], record(DATA)).findings[0]
    assert (refusal.kind, refusal.byte_ranges) == ("refused", ((0, RANGE),))
    assert mend(paths, record(DATA)).repair.sources == {
        str(paths[2]): [(0, RANGE)],
        str(paths[1]): [(2 * RANGE, 3 * RANGE)],
    }


def test_the_sums_of_ranges_prove_nothing(tmp_path):
    recorded = record(DATA)
    recorded.ranges = record(wrong := flipped(DATA, 7)).ranges
    paths = lay_out(tmp_path, None, wrong, DATA)
    assert mend(paths[:2], recorded).status is Status.DAMAGED
    assert not paths[0].exists()
    assert mend(paths, recorded).status is Status.INTACT
    assert paths[0].read_bytes() == DATA


@pytest.mark.parametrize("kind", ["ranges", "bytes", "list"])
def test_sectors_that_cannot_be_read_come_from_another_copy(tmp_path, monkeypatch, kind):
    paths = lay_out(tmp_path, DATA, DATA)
    bad = {paths[0].stat().st_ino: 5000, paths[1].stat().st_ino: 9000}

    def failing(descriptor, size, offset, real=copies.pread):
        if offset <= bad[os.fstat(descriptor).st_ino] < offset + size:
            raise OSError(errno.EIO, "Input/output error")
        return real(descriptor, size, offset)

    monkeypatch.setattr(copies, "pread", failing)
    assert mend(paths, record(DATA, kind)).repair.kept
    assert paths[0].read_bytes() == DATA and paths[0].stat().st_ino not in bad


def test_a_dry_run_changes_nothing(tmp_path):
    paths = lay_out(tmp_path, flipped(DATA, 5), DATA)
    before = sorted(tmp_path.rglob("*")), contents(tmp_path)
    outcome = mend(paths, record(DATA), dry_run=True)
    assert outcome.status is Status.DAMAGED
    assert outcome.repair == ({str(paths[1]): [(0, RANGE)]}, None)
    assert (sorted(tmp_path.rglob("*")), contents(tmp_path)) == before


@posix_only
@pytest.mark.parametrize("own", [b"cut", None])
@pytest.mark.parametrize("has_hard_links", [True, False])
def test_mode_and_time_are_the_files_own_or_else_the_copys(
    tmp_path, monkeypatch, own, has_hard_links
):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not has_hard_links:
        monkeypatch.setattr(os, "link", refuse)
    paths = lay_out(tmp_path, own, DATA)
    for path, mode in zip(paths, (0o440, 0o604), strict=True):
        if path.exists():
            path.chmod(mode)
            os.utime(path, (mode, mode))
    kept = mend(paths, record(DATA)).repair.kept
    for path in filter(None, [paths[0], kept]):
        status = os.stat(path)
        assert stat.S_IMODE(status.st_mode) == status.st_mtime == (0o440 if own else 0o604)
    assert kept is None if own is None else type(tmp_path)(kept).read_bytes() == own


@pytest.mark.parametrize("sign", ["lock", "open", "journal", "write"])
def test_a_file_that_is_being_written_is_left_alone(tmp_path, monkeypatch, sign):
    if sign == "open" and not os.path.isdir("/proc/self/fd"):
        pytest.skip("only Linux shows who has a file open")
    paths = lay_out(tmp_path, b"new", DATA)

    def write_meanwhile(descriptor):
        with open(paths[0], "ab") as file:
            file.write(b"er")

    if sign == "write":
        monkeypatch.setattr(target, "sync", write_meanwhile)
    if sign == "journal":
        paths[0].with_name("f.adfmeta-journal").touch()
    with (
        open(paths[0], "ab" if sign == "open" else "rb") as file,
        locked(file.fileno(), shared=sign != "lock"),
    ):
        outcome = mend(paths, record(DATA))
    assert "being written" in outcome.findings[0].message
    assert paths[0].read_bytes() == (b"newer" if sign == "write" else b"new")
    assert not list(paths[0].parent.glob(".adfmeta*"))


@pytest.mark.parametrize("step", ["pwrite", "sync", "sync_folder", "replace", "makedirs"])
def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch, step):
    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    paths = lay_out(tmp_path, b"old", DATA)
    module = {"pwrite": "adfmeta._check.repair.assemble", "makedirs": "os"}.get(
        step, target.__name__
    )
    monkeypatch.setattr(f"{module}.{step}", full)
    outcome = mend(paths, record(DATA))
    assert outcome.status is Status.DAMAGED and "No space" in outcome.findings[0].message
    assert contents(paths[0].parent) == {paths[0]: b"old"}


@posix_only
@pytest.mark.parametrize(
    "name", ["../outside/f", "{outside}/f", "link/f", "link/new/f", "to-file", "dangling", "f"]
)
def test_nothing_is_written_outside_the_root(tmp_path, name):
    paths = lay_out(tmp_path, b"old", DATA)
    root, outside = paths[0].parent, tmp_path / "outside"
    outside.mkdir()
    (outside / "f").write_bytes(b"not ours")
    (root / "link").symlink_to(outside)
    (root / "to-file").symlink_to(outside / "f")
    (root / "dangling").symlink_to(outside / "new")
    if name == "f":
        (root / ".adfmeta-damaged").symlink_to(outside)
    before = sorted(tmp_path.rglob("*")), contents(tmp_path)
    outcome = mend(paths, record(DATA), name.format(outside=outside))
    assert outcome.findings[0].kind == "refused"
    assert (sorted(tmp_path.rglob("*")), contents(tmp_path)) == before
