"""An archive from night to night: add, audit, status, accept and copies."""

import hashlib
import os
import random
import shutil
import time
import unicodedata

import h5py
import pytest
from archive_support import flip, kinds, open_files, sql
from support import posix_only

import adfmeta
from adfmeta import AdfmetaError, Archive, Status

pytestmark = pytest.mark.slow


def test_only_init_creates_and_it_replaces_nothing(archive, data):
    with pytest.raises(AdfmetaError, match="exists already"):
        archive.init(data)
    with pytest.raises(AdfmetaError, match="no catalogue"):
        Archive("typo.db").audit()
    assert sorted(os.listdir()) == ["archive.db", "data"]


def test_damage_stays_open_until_the_bytes_are_back(archive, data):
    flip(data / "a/a1.csv")
    assert archive.audit().counts == {}  # nothing is due
    for _ in range(2):
        assert open_files(archive.audit(all=True)) == {("main", "a/a1.csv"): "damaged"}
    first = archive.status().to_dict()["files"][0]["since"]
    assert archive.audit().status is archive.status().status is Status.DAMAGED
    assert archive.add().counts == {}
    assert archive.status().to_dict()["files"][0]["since"] == first
    flip(data / "a/a1.csv")
    assert archive.audit().counts["intact"] == 1
    assert archive.status()
    assert adfmeta.verify(archive)


def test_content_digests_say_what_changed_and_other_bytes_are_damage(archive, data):
    with h5py.File(data / "a/run.h5", "r+") as file:
        file["x"][5] = -1
    assert [f.path for f in archive.audit(all=True).files[0].findings] == ["/x"]
    with h5py.File(data / "a/run.h5", "w") as file:
        file.create_dataset("x", data=[float(n) for n in range(100)], compression="gzip")
    assert kinds(archive.audit()) == {"run.h5": ["bytes"]}


def test_every_run_finds_missing_files_and_sizes_and_counts_new_ones(archive, data):
    (data / "a/a0.csv").unlink()
    (data / "b/b2.csv").write_text("cut")
    (data / "b/b1.csv").write_text("cut too")
    (data / "new.txt").write_text("new")
    report = archive.audit(budget="1b")
    assert {name for _, name in open_files(report)} == {"a/a0.csv", "b/b1.csv", "b/b2.csv"}
    assert report.counts["new"] == 1


def test_a_budget_goes_round_and_damage_does_not_use_it_up(archive, data):
    archive.set(due="0s")
    flip(data / "a/run.h5", -1)
    archive.audit()
    before = sql(archive, "SELECT name, times FROM states")
    for _ in range(6):
        counts = archive.audit(budget="40b").counts
        assert (counts["damaged"], counts["intact"], counts["deferred"]) == (1, 1, 5)
    assert not set(before) & set(sql(archive, "SELECT name, times FROM states"))


def test_overdue_files_concern_status_alone(archive, monkeypatch):
    later = time.time() + 91 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    report = archive.status()
    assert (report.status, report.copies[0].files["overdue"]) == (Status.UNVERIFIABLE, 7)


def test_a_clock_that_ran_ahead_hides_no_damage(archive, data, monkeypatch):
    with monkeypatch.context() as patch:
        later = time.time() + 1e8
        patch.setattr(time, "time", lambda: later)
        flip(data / "a/a0.csv")
        archive.accept(data / "a/a0.csv", reason="meant")
    flip(data / "a/a0.csv")
    assert open_files(archive.audit()) == {("main", "a/a0.csv"): "damaged"}


@pytest.mark.parametrize("left", [None, [], ["NOT_MOUNTED"]])
def test_an_unmounted_root_is_one_message(archive, data, left):
    data.rename(away := data.with_name("away"))
    if left is not None:
        data.mkdir()
        for name in left:
            (data / name).write_text("")
    report = archive.audit()
    assert (report.status, report.files) == (Status.UNVERIFIABLE, [])
    assert str(data) in archive.status().copies[0].problem
    if not left:
        with pytest.raises(adfmeta.UnverifiableError):
            archive.accept(data, reason="tidy")
    archive.set(root=away)
    assert archive.audit(all=True).counts["intact"] == 7
    assert archive.status()


def test_policy_is_remembered_and_the_catalogue_is_no_data(data):
    archive = Archive(data / "archive.db")
    assert archive.init(data, exclude="*.h5", min_age="1h").counts == {"young": 6}
    for path in data.glob("a/*"):
        os.utime(path, (1e9, 1e9))
    assert archive.add().counts == {"added": 3, "young": 3}
    archive.set(exclude=["a"], min_age="0s")
    assert archive.add().counts == {"added": 3}
    assert archive.audit(all=True).counts["intact"] == 6


@posix_only
def test_odd_names_links_and_pipes(data):
    odd = ["line\nbreak", "it's; --", os.fsdecode(b"\xff.bin"), "a.txt", "é", "e\u0301"]
    for name in odd:
        (data / name).write_bytes(os.fsencode(name))
    (data / "ü").write_text("u")
    (data / "empty").touch()
    (data / "link").symlink_to("a/a0.csv")
    archive = Archive("archive.db")
    assert archive.init(data).counts["added"] == 16
    (data / "ü").rename(data / unicodedata.normalize("NFD", "ü"))
    assert archive.audit(all=True).counts["intact"] == 16
    assert adfmeta.verify(data, against=archive)
    for name in "link", "empty", "a.txt", "b/b0.csv":
        (data / name).rename(name.replace("/", ""))
    (data / "link").symlink_to("a/a1.csv")
    (data / "empty").symlink_to("../empty")
    (data / "a.txt").symlink_to("../a.txt")
    os.mkfifo(data / "b/b0.csv")
    damaged = {name for _, name in open_files(archive.audit(all=True))}
    assert damaged == {"link", "empty", "a.txt", "b/b0.csv"}


def test_tidying_a_folder_adopts_no_rot(archive, data):
    (data / "b").rename(data / "c")
    flip(data / "c/b1.csv")
    flip(data / "a/a1.csv")
    (data / "a/a2.csv").unlink()
    archive.audit(all=True)
    expected = {"b0.csv": ["moved"], "b2.csv": ["moved"], "a2.csv": ["missing"]}
    expected |= {"b1.csv": ["moved", "value"], "a1.csv": ["value"]}
    before = open_files(archive.status())
    assert kinds(archive.accept(data, reason="tidy", dry_run=True)) == expected
    assert open_files(archive.status()) == before
    report = archive.accept(data, reason="tidy")
    assert (kinds(report), report.status) == (expected, Status.DAMAGED)
    assert {name for _, name in open_files(archive.audit())} == {"a/a1.csv", "b/b1.csv"}
    assert archive.accept(data / "c/b1.csv", reason="meant")
    assert archive.accept("a", reason="meant", changes=True)
    assert archive.audit(all=True).counts["intact"] == 6
    assert adfmeta.verify(archive)
    activity = archive.status(since="1d").activity
    assert (len(activity.accepted), activity.accepted[0]["agent"]) == (5, "Ada")


def test_a_move_is_known_though_add_came_first(archive, data):
    (data / "b").rename(data / "c")
    flip(data / "c/b1.csv")
    assert archive.add().counts["added"] == 3
    report = archive.accept(data / "b", reason="tidy")
    assert kinds(report) == {"b0.csv": ["moved"], "b2.csv": ["moved"], "b1.csv": ["moved", "value"]}
    assert open_files(archive.audit()) == {("main", "b/b1.csv"): "damaged"}
    assert adfmeta.verify(archive)


def write_list(path, files, algorithm="md5"):
    lines = (f"{hashlib.new(algorithm, f.read_bytes()).hexdigest()}  {f.name}\n" for f in files)
    path.write_text("".join(lines))


@pytest.mark.parametrize("is_given", [False, True])
@pytest.mark.parametrize("spoiled", ["a1.csv", "run.h5"])
def test_what_fails_its_list_is_not_recorded_now_or_later(archive, data, is_given, spoiled):
    shutil.copytree(data / "a", new := data / "new")
    sums = data.with_name("sent.md5") if is_given else new / "MD5SUMS"
    write_list(sums, list(new.iterdir()))
    flip(new / spoiled, -1)
    report = archive.add(new, against=sums if is_given else None)
    assert (kinds(report), report.counts["added"]) == ({spoiled: ["bytes"]}, 3)
    assert archive.add().status is archive.add(new / spoiled).status is Status.DAMAGED
    flip(new / spoiled, -1)
    assert archive.add().counts == {"added": 2 - is_given}


def test_a_bag_is_checked_as_it_is_added(archive, data):
    bagit = pytest.importorskip("bagit")
    shutil.copytree(data / "b", data / "bag")
    bagit.make_bag(str(data / "bag"), checksums=["sha512"])
    flip(data / "bag/data/b0.csv")
    (data / "bag/data/b1.csv").rename(data / "bag/data/other.csv")
    expected = {"b0.csv": ["bytes"], "b1.csv": ["missing"], "other.csv": ["added"]}
    assert kinds(archive.add()) == kinds(archive.add()) == expected
    flip(data / "bag/data/b0.csv")
    (data / "bag/data/other.csv").rename(data / "bag/data/b1.csv")
    assert archive.add()
    assert archive.audit().counts == {}


def test_a_file_that_fails_its_own_sums_is_damaged_until_accepted(archive, data):
    shutil.copy(data / "a/run.h5", sealed := data / "sealed.h5")
    adfmeta.seal(sealed)
    sealed.write_bytes(sealed.read_bytes()[:-100])
    assert archive.add().status is archive.audit().status is Status.DAMAGED
    assert archive.accept(sealed, reason="it came so")
    assert archive.audit(all=True)


def test_each_copy_has_its_own_state(archive, data, mirror):
    assert archive.status().copies[1].files["unchecked"] == 7
    flip(mirror / "a/a0.csv")
    flip(mirror / "b/b0.csv")
    flip(data / "b/b0.csv")
    assert archive.audit(copy="mirror").counts["intact"] == 5
    files = archive.audit(all=True).to_dict()["files"]
    assert [(f["name"], f["good_copies"]) for f in files] == [
        *[("b/b0.csv", 0)] * 2,
        ("a/a0.csv", 1),
    ]
    archive.accept(data / "b/b0.csv", reason="meant")
    assert open_files(archive.audit()) == {("mirror", "a/a0.csv"): "damaged"}
    with pytest.raises(AdfmetaError, match="overlaps"):
        archive.copy("again", mirror / "a")
    archive.copy("mirror", None)
    assert archive.status()
    assert adfmeta.verify(archive)


def test_a_copy_that_is_away_does_not_stop_the_others(archive, data, mirror):
    shutil.rmtree(mirror)
    report = archive.audit(all=True)
    assert (report.status, report.counts["intact"], report.files) == (Status.UNVERIFIABLE, 7, [])


@pytest.mark.parametrize("seed", range(3))
def test_random_nights_agree_with_a_model(archive, data, seed):
    def on_disk():
        files = (path for path in data.rglob("*") if path.is_file())
        return {path.relative_to(data).as_posix(): path.read_bytes() for path in files}

    chance, model = random.Random(seed), on_disk()
    for night in range(25):
        name = chance.choice(sorted(set(on_disk()) - {"a/run.h5"}))
        step = chance.choice(["rot", "new", "lose", "move", "restore", "accept"])
        if step in ("new", "lose"):
            (data / f"n{night}").write_bytes(content := chance.randbytes(50 + night))
            archive.add(f"n{night}")
            model[f"n{night}"] = content
        if step == "rot":
            flip(data / name, chance.randrange(9))
        elif step == "lose":
            (data / name).unlink()
        elif step == "move" and model[name] == on_disk()[name]:
            (data / name).rename(data / f"m{night}")
            archive.accept(f"m{night}", reason="moved")
            model[f"m{night}"] = model.pop(name)
        elif step == "restore":
            (data / (name := chance.choice(sorted(model)))).write_bytes(model[name])
        elif step == "accept":
            archive.accept(name, reason="meant")
            model[name] = on_disk()[name]
        expected = {("main", n) for n, content in model.items() if on_disk().get(n) != content}
        assert set(open_files(archive.audit(all=True))) == expected
    assert adfmeta.verify(archive)
    adfmeta.convert(archive, "all.nt")
    Archive("again.db").init(data, description="all.nt")
    assert set(open_files(Archive("again.db").status())) == expected
