"""Nights with what a root digest does not show, and with damage that must be closable."""

import hashlib
import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from graph.history.entries import change, kinds, write
from support import posix_only

from adfmeta import describe, seal, verify

LOG, ALL = "log.ttl", "all.ttl"


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch, in_this_process):
    monkeypatch.chdir(tmp_path)
    os.mkdir("a")
    write("a/1.h5", x=np.arange(5, dtype="i4"))
    Path("a/2.txt").write_text("two")


def night(against=ALL, **options):
    return found(verify("a", against=against, log=LOG, **options))


def update(**options):
    return found(describe("a", output=ALL, update=True, log=LOG, **options).report)


def found(report):
    return {Path(file.path).name: kinds(file) for file in report.files if file.findings}


def overwrite(path, position, data):
    with open(path, "r+b") as file:
        file.seek(position)
        file.write(data)


def packed_bag(content, listed=None):
    os.makedirs("bag/data", exist_ok=True)
    Path("bag/data/x").write_bytes(content)
    Path("bag/bagit.txt").write_text("BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n")
    for algorithm in "md5", "sha256":
        digest = hashlib.new(algorithm, listed or content).hexdigest()
        Path(f"bag/manifest-{algorithm}.txt").write_text(f"{digest}  data/x\n")
    return shutil.make_archive("a/bag", "zip", ".", "bag")


def link(target, path):
    os.remove(path)
    os.symlink(target, path)


@pytest.mark.parametrize("against", [None, LOG], ids=["seal", "history"])
def test_a_check_that_cannot_see_the_user_block_does_not_close_its_damage(against):
    with h5py.File("a/1.h5", "w", userblock_size=512) as file:
        file["x"] = [1]
    overwrite("a/1.h5", 0, b"right")
    seal("a/1.h5")
    update()
    overwrite("a/1.h5", 0, b"wrong")
    assert night() == {"1.h5": ["user-block", "bytes"]}
    assert night(against) == {"1.h5": ["open"]}
    overwrite("a/1.h5", 0, b"right")
    assert night(due="90d") == {}


@pytest.mark.parametrize("log", [LOG, None])
def test_a_new_description_does_not_launder_another_type(log):
    update()
    write("a/1.h5", x=np.arange(5, dtype="u4"))
    assert night() == {"1.h5": ["type", "bytes"]}
    os.remove(ALL)
    describe("a", output=ALL, log=log)
    assert "1.h5" in night()
    assert update(accept="a/1.h5") == night() == {}


def test_a_loss_is_not_laundered_where_only_checks_were_logged():
    describe("a", output=ALL)
    assert night() == {}
    os.remove("a/1.h5"), os.remove(ALL)
    assert update() == {"1.h5": ["missing"]}
    assert update(accept="a/1.h5") == update() == night() == {}


def test_the_members_of_a_packed_bag_are_not_lost():
    assert verify(packed_bag(b"x"), log=LOG)
    assert update() == {}


def test_a_packed_bag_that_is_made_again_launders_nothing():
    assert verify(packed_bag(b"x"), log=LOG)
    assert found(verify(packed_bag(b"y"), log=LOG)) == {"x": ["gap"]}


def test_a_restored_member_of_a_bag_with_two_manifests_closes_its_damage():
    assert found(verify(packed_bag(b"y", listed=b"x"), log=LOG)) == {"x": ["bytes"]}
    assert verify(packed_bag(b"x"), log=LOG)


@posix_only
def test_a_new_description_does_not_launder_a_link_in_the_place_of_a_file():
    update()
    link("2.txt", "a/1.h5")
    os.remove(ALL)
    assert update() == {"1.h5": ["gap"]}
    assert update(accept="a/1.h5") == night() == {}


@posix_only
def test_nor_a_link_that_was_found_to_lead_elsewhere():
    os.symlink("1.h5", "a/latest")
    update()
    link("2.txt", "a/latest")
    assert night(exact=True) == {"latest": ["link"]}
    os.remove(ALL)
    assert update() == {"latest": ["open"]}
    assert update(accept="a/latest") == night() == {}


def test_a_plain_describe_keeps_the_entry_of_a_file_that_was_found_cut():
    update()
    whole = Path("a/1.h5").read_bytes()
    Path("a/1.h5").write_bytes(whole[:900])
    assert night() == {"1.h5": ["truncated"]}
    assert describe("a", output=ALL, log=LOG).status == "damaged"
    Path("a/1.h5").write_bytes(whole)
    assert night() == {}


@pytest.mark.parametrize("at_once", [True, False])
def test_the_damage_of_an_excluded_file_can_be_accepted(at_once):
    update()
    change("a/1.h5")
    assert night() == {"1.h5": ["block"]}
    if not at_once:
        describe("a", output=ALL, exclude="1.h5")
        assert night() == {"1.h5": ["open"]}
        os.remove("a/1.h5")
    assert update(exclude="1.h5", accept="a/1.h5") == night() == {}


def test_so_can_that_of_a_file_whose_name_is_now_a_folder():
    update()
    os.remove("a/1.h5")
    assert night() == {"1.h5": ["missing"]}
    os.mkdir("a/1.h5")
    describe("a", output=ALL)
    assert night() == {"1.h5": ["open"]}
    assert update(accept="a") == night() == {}


def test_a_file_that_can_hold_no_sums_does_not_use_up_each_budget():
    Path("a/0.nc").write_bytes(b"CDF\x01" + bytes(28))
    seal("a/1.h5")
    report = verify("a", log=LOG, due="90d", budget=1)
    assert report and [Path(file.path).name for file in report.files] == ["1.h5"]
