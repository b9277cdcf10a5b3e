"""BagIt bags, against the bagit package."""

import hashlib
import os
import random
import shutil
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import h5py
import pytest
from support import posix_only

from adfmeta import AdfmetaError, Status, describe, sign, verify

bagit = pytest.importorskip("bagit")

NAMES = ["a.txt", "sub/Größe 1.csv", "100%.txt", "a%25b", "empty"]


@pytest.fixture(scope="module")
def check():
    """The findings by file. The workers are shared, as starting them takes most of the time."""
    with ThreadPoolExecutor(1) as executor:

        def findings(bag, **options):
            report = verify(bag, executor=executor, **options)
            assert report.files
            return {
                os.path.relpath(file.path, bag): (file.status, *(f.kind for f in file.findings))
                for file in report.files
                if file.findings
            }

        yield findings


@pytest.fixture
def bag(tmp_path):
    (tmp_path / "bag" / "sub").mkdir(parents=True)
    for name in NAMES:
        (tmp_path / "bag" / name).write_bytes(name.encode() * (name != "empty"))
    bagit.make_bag(str(tmp_path / "bag"), checksums=["md5", "sha512"])
    return tmp_path / "bag"


def is_valid(bag):
    try:
        return bagit.Bag(str(bag)).is_valid()
    except bagit.BagError:
        return False


def without_tag_manifests(bag):
    for path in bag.glob("tagmanifest-*"):
        path.unlink()


def append(path, text):
    path.write_bytes(path.read_bytes() + text.encode())


def test_each_fault_is_named_once(bag, check):
    assert check(bag) == {}
    (bag / "data" / "a.txt").write_text("A.txt")
    (bag / "data" / "empty").rename(bag / "data" / "new")
    append(bag / "bag-info.txt", "Contact-Name: someone\n")
    (bag / "notes.txt").write_text("a tag file need not be listed")
    assert check(bag) == {
        "bag-info.txt": (Status.DAMAGED, "bytes"),
        "data/a.txt": (Status.DAMAGED, "bytes"),
        "data/empty": (Status.DAMAGED, "missing"),
        "data/new": (Status.DAMAGED, "added"),
    }


def test_a_longer_file_is_not_blamed_on_the_oxum(bag, check):
    append(bag / "data" / "a.txt", "more")
    assert check(bag) == {"data/a.txt": (Status.DAMAGED, "bytes")}


def test_the_verdict_is_that_of_bagit(bag, check, tmp_path):
    chance = random.Random(8493)
    for number, file in enumerate(sorted(p for p in bag.rglob("*") if p.is_file()) * 2):
        copy = shutil.copytree(bag, tmp_path / str(number))
        target = copy / file.relative_to(bag)
        if content := bytearray(target.read_bytes() * chance.randrange(2)):
            content[chance.randrange(16) % len(content)] ^= 1
            target.write_bytes(content)
        else:
            target.unlink()
        assert (check(copy) == {}) == is_valid(copy), target


def test_every_manifest_counts(bag, check):
    without_tag_manifests(bag)
    manifest = bag / "manifest-md5.txt"
    lines = manifest.read_text("utf-8").replace(hashlib.md5().hexdigest(), "0" * 32).splitlines()
    manifest.write_text("\n".join(line for line in lines if "a.txt" not in line), "utf-8")
    (bag / "bagit.txt").write_text("BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n")
    (bag / "manifest-whirlpool.txt").touch()
    assert check(bag) == {
        "data/a.txt": (Status.DAMAGED, "added"),
        "data/empty": (Status.DAMAGED, "bytes"),
        "manifest-whirlpool.txt": (Status.UNVERIFIABLE, "unsupported"),
    }


def test_a_file_removed_with_its_lines_shows_in_the_oxum(bag, check):
    without_tag_manifests(bag)
    (bag / "data" / "a.txt").unlink()
    for path in bag.glob("manifest-*"):
        lines = path.read_bytes().splitlines(keepends=True)
        path.write_bytes(b"".join(line for line in lines if b"a.txt" not in line))
    assert check(bag) == {"bag-info.txt": (Status.DAMAGED, "value")}


@posix_only
@pytest.mark.parametrize("encoding", ["UTF-8", "UTF-16", "ISO-8859-1"])
def test_a_bag_as_the_rfc_spells_it(tmp_path, check, encoding):
    (tmp_path / "data").mkdir()
    for name in "a\nb", "50%25", "A\u0308":
        (tmp_path / "data" / name).touch()
    declaration = f"BagIt-Version: 1.0\r\nTag-File-Character-Encoding: {encoding}\r\n"
    (tmp_path / "bagit.txt").write_text(declaration)
    digest = hashlib.sha256().hexdigest().upper()
    text = "".join(f"{digest}\tdata/{name}\r" for name in ("a%0ab", "50%2525", "Ä"))
    (tmp_path / "manifest-sha256.txt").write_bytes(text.encode(encoding))
    assert check(tmp_path) == {}


def test_nothing_is_fetched(bag, check):
    (bag / "data" / "a.txt").unlink()
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        (bag / "fetch.txt").write_text(f"http://127.0.0.1:{server.getsockname()[1]}/ - data/a.txt")
        assert check(bag) == {"data/a.txt": (Status.UNVERIFIABLE, "missing")}
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.parametrize("path", ["../outside", "data/../../outside", "{}/outside", "..\\outside"])
@pytest.mark.parametrize("manifest", ["manifest-md5.txt", "tagmanifest-md5.txt"])
def test_no_listed_path_leads_outside(bag, check, path, manifest):
    (bag.parent / "outside").touch()
    append(bag / manifest, f"{hashlib.md5().hexdigest()}  {path.format(bag.parent)}\n")
    found = check(bag)
    assert list(found) == [manifest] and found[manifest][:2] == (Status.DAMAGED, "corrupt")


@posix_only
def test_links_are_followed_only_within_the_bag(bag, check):
    for name, place in ("a.txt", bag), ("empty", bag.parent), ("sub", bag.parent):
        (bag / "data" / name).symlink_to((bag / "data" / name).rename(place / name))
    assert check(bag) == {
        "data/empty": (Status.UNVERIFIABLE, "link"),
        "data/sub": (Status.DAMAGED, "added"),
        "data/sub/Größe 1.csv": (Status.UNVERIFIABLE, "link"),
    }
    assert check(bag, follow_links=True) == {}


def test_a_pattern_excuses_only_files_that_are_not_listed(bag, check):
    (bag / "data" / "notes.txt").touch()
    (bag / "data" / "a.txt").write_text("A.txt")
    assert check(bag, exclude="*.txt") == {"data/a.txt": (Status.DAMAGED, "bytes")}


def test_a_bag_needs_its_parts(tmp_path, check):
    (tmp_path / "bagit.txt").write_text("BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n")
    assert set(check(tmp_path)) == {"data", "manifest-*.txt"}
    (tmp_path / "data").mkdir()
    (tmp_path / "manifest-sha256.txt").touch()
    assert check(tmp_path) == {}


def test_tag_files_that_the_rfc_forbids(bag, check):
    without_tag_manifests(bag)
    (bag / "bagit.txt").write_text((bag / "bagit.txt").read_text(), "utf-8-sig")
    (bag / "fetch.txt").write_text("http://127.0.0.1/ - ~/a.txt")
    assert check(bag) == dict.fromkeys(["bagit.txt", "fetch.txt"], (Status.DAMAGED, "corrupt"))


def test_a_part_of_a_bag(bag, check):
    (bag / "data" / "a.txt").rename(bag / "data" / "new")
    assert list(check(bag, ignore_missing=True)) == ["data/new"]
    assert list(check(bag, ignore_added=True)) == ["data/a.txt"]


@pytest.mark.slow
def test_a_description_in_the_bag_says_where_the_damage_is(tmp_path):
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["x"] = [1, 2, 3]
    made = bagit.make_bag(str(tmp_path))
    (tmp_path / "adfmeta").mkdir()
    describe(tmp_path / "data", output=tmp_path / "adfmeta" / "description.ttl")
    made.save()
    with h5py.File(tmp_path / "data" / "run.h5", "r+") as file:
        file["x"][0] = 7
    assert [(f.kind, f.path) for f in verify(tmp_path).findings] == [
        ("bytes", "/"),
        ("block", "/x"),
    ]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ssh-keygen"), reason="needs ssh-keygen")
def test_a_signed_bag(bag, tmp_path):
    key, signers = tmp_path / "key", tmp_path / "signers"
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", key], check=True)
    signers.write_text(f"qa {key.with_suffix('.pub').read_text()}")
    assert verify(bag, signers=signers).status is Status.UNVERIFIABLE
    sign(tags := bag / "tagmanifest-sha512.txt", key=key)
    report, signed = verify(bag, signers=signers), tags.read_bytes()
    assert report and {file.signer for file in report.files} == {"qa"}
    with pytest.raises(AdfmetaError, match="as a whole"):
        verify(bag, signers=signers, only="/")
    (bag / "data" / "a.txt").write_text("A.txt")
    bagit.Bag(str(bag)).save(manifests=True)
    assert verify(bag) and verify(bag, signers=signers).status is Status.DAMAGED
    tags.write_bytes(signed)
    assert verify(bag, signers=signers).status is Status.DAMAGED
