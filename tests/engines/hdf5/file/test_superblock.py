"""The diagnosis of a superblock agrees with libhdf5."""

import io
import subprocess
import sys

import h5py
import pytest
from container_writers import flipped
from fuzz.containers import run_seeded
from support import corpus

import adfmeta
from adfmeta import Status
from adfmeta.engines._hdf5.file.superblock import diagnose, recognizes

VERSIONS = {0: "earliest", 2: ("v108", "v108"), 3: "latest"}


@pytest.fixture(params=[(version, start) for version in VERSIONS for start in (0, 2048)], ids=str)
def sample(request, tmp_path):
    """The path, the superblock's version and its place, behind a user block of text."""
    version, start = request.param
    path = tmp_path / "run.h5"
    with h5py.File(path, "w", libver=VERSIONS[version], userblock_size=start) as file:
        file["x"] = [1, 2, 3]
    path.write_bytes(b"a line\r\nanother\n" * (start // 16) + path.read_bytes()[start:])
    assert path.read_bytes()[start + 8] == version
    return path, version, start


def judged(path, content):
    """Our finding, and whether libhdf5 opens the file."""
    path.write_bytes(content)
    finding = diagnose(io.BytesIO(content))
    try:
        h5py.File(path).close()
    except OSError:
        return finding, False
    return finding, True


def test_sound_also_with_a_user_block_added_or_removed(sample):
    path, _, start = sample
    bare = path.read_bytes()[start:]
    for content in path.read_bytes(), bare, bytes(512) + bare, bare + b"more":
        assert recognizes(io.BytesIO(content))
        assert judged(path, content) == (None, True)
    finding, opens = judged(path, bytes(512) + bare[:-1])
    assert "by 1 byte:" in finding.message and not opens


def test_truncated_anywhere(sample):
    path, _, start = sample
    content = path.read_bytes()
    for size in [*range(start + 7, start + 110), len(content) - 2]:
        finding, opens = judged(path, content[:size])
        assert (finding.kind, finding.status, opens) == ("truncated", Status.DAMAGED, False)
        assert size < start + 96 or f"by {len(content) - size:,} bytes" in finding.message


@pytest.mark.parametrize(
    "transfer",
    [
        lambda data: data.replace(b"\r\n", b"\n"),
        lambda data: data.replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"),
        lambda data: data.replace(b"\n", b"\r"),
        lambda data: data.replace(b"\r", b"\n"),
        lambda data: bytes(byte & 127 for byte in data),
        lambda data: data.decode(errors="replace").encode(),
    ],
)
def test_text_mode(sample, transfer):
    content = transfer(sample[0].read_bytes())
    finding, opens = judged(sample[0], content)
    assert recognizes(io.BytesIO(content)) and not opens
    assert finding.kind == "text-mode" and "binary mode" in finding.message


def test_no_flipped_bit_is_blamed_unless_libhdf5_refuses_it(sample):
    path, version, start = sample
    content = path.read_bytes()
    for offset in range(start, start + 48):
        for mask in 1, 8, 128:
            finding, opens = judged(path, flipped(content, offset, mask))
            assert not (finding and opens), (offset, mask, finding)
            assert finding or version == 0
            assert recognizes(io.BytesIO(path.read_bytes()))


def test_the_write_flag_counts_where_libhdf5_enforces_it(sample):
    path, version, _ = sample
    with h5py.File(path, "r+"):
        content = path.read_bytes()
    assert content != path.read_bytes()
    finding, opens = judged(path, content)
    assert opens == (finding is None) == (version < 3)
    if finding:
        assert (finding.kind, finding.status) == ("write-flag", Status.UNVERIFIABLE)
        assert "h5clear -s" in finding.message


@pytest.mark.parametrize("libver", VERSIONS.values())
@pytest.mark.parametrize(
    ("name", "first", "options"),
    [
        ("part%d.h5", "part0.h5", {"driver": "family", "memb_size": 16384}),
        ("part%d.h5", "part0.h5", {"driver": "family", "memb_size": 1 << 20}),
        ("run", "run-m.h5", {"driver": "split"}),
    ],
)
def test_a_set_of_files_is_named_and_described_by_its_bytes(tmp_path, libver, name, first, options):
    (folder := tmp_path / "set").mkdir()
    for path, how in (folder / name, options), (tmp_path / "single.h5", {}):
        with h5py.File(path, "w", libver=libver, **how) as file:
            file["x"] = range(5000)
    (finding,) = adfmeta.verify(folder / first).findings
    assert (finding.kind, finding.status) == ("file-set", "unverifiable")
    assert options["driver"] in finding.message
    with h5py.File(folder / name, "r", **options) as file:
        assert adfmeta.hash(file) == adfmeta.hash(tmp_path / "single.h5")
    description = adfmeta.describe(folder / first)
    assert description.status == "intact"
    assert adfmeta.verify(folder / first, against=description, deep=True)
    (folder / first).write_bytes(flipped((folder / first).read_bytes(), 300))
    assert adfmeta.verify(folder / first, against=description).status == "damaged"


@pytest.mark.parametrize(
    "content", [b"", b"\x89PNG\r\n\x1a\n", b"HDF\n" * 999, bytes(530) + b"\x89HDF\r\n\x1a\n"]
)
def test_other_files_are_not_recognized(content):
    assert not recognizes(io.BytesIO(content))


@pytest.mark.parametrize("path", corpus("hdf5/*/*"))
def test_corpus(path):
    with open(path, "rb") as file:
        assert recognizes(file)
        finding = diagnose(file)
    is_flagged = path.stem == "test_byteshuffle_compressed_datasets_latest"
    assert (finding and finding.kind) == ("write-flag" if is_flagged else None)


def test_imports_nothing_heavy():
    modules = "file.superblock", "transaction.in_place", "hashing.known"
    script = "".join(f"import adfmeta.engines._hdf5.{name};" for name in modules)
    script += "import adfmeta.engines._registry;"
    script += "import sys; assert not {'h5py', 'numpy', 'concurrent.futures'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_fuzzed():
    run_seeded("superblock", 3000)
