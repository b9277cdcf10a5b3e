"""ASDF files from the corpus, from the asdf package, and written byte by byte."""

import hashlib
import io
import subprocess
import sys
import zlib

import asdf
import h5py
import numpy as np
import pytest
from container_writers import asdf_block, asdf_file, flipped
from fuzz.containers import run_seeded
from samples import found
from support import corpus

import adfmeta
from adfmeta import AdfmetaError
from adfmeta.engines import Plan
from adfmeta.engines._asdf.engine import AsdfEngine
from adfmeta.engines._registry import HDF5

ENGINE = AsdfEngine()
DATA = bytes(range(200))


@pytest.fixture
def check(tmp_path):
    def check(content, **plan):
        (tmp_path / "x.asdf").write_bytes(content)
        return ENGINE.check(tmp_path / "x.asdf", Plan(**plan))

    return check


def by_peer(**options):
    tree = {name: np.arange(500) * factor for factor, name in enumerate("abc", 1)}
    asdf.AsdfFile(tree | {"notes": {"source": 99}}).write_to(stream := io.BytesIO(), **options)
    return stream.getvalue()


@pytest.mark.parametrize("path", corpus("asdf/*.asdf"))
def test_corpus(path, check):
    content = path.read_bytes()
    assert ENGINE.recognizes(io.BytesIO(content))
    report = check(content)
    assert not any("index" in note for note in report.notes)
    if path.stem in ("anchor", "scalars", "exploded", "stream"):
        assert [finding.kind for finding in report.findings] == ["no-sums"]
        assert report.status == "unverifiable"
    else:
        assert report.status == "intact"
        assert found(check(flipped(content, content.index(b"\xd3BLK") + 54))) == [
            ("block", "/blocks/0")
        ]


@pytest.mark.parametrize("codec", [None, "zlib", "bzp2", "lz4"])
@pytest.mark.parametrize("options", [{}, {"pad_blocks": True}, {"include_block_index": False}])
def test_files_of_the_asdf_package(codec, options, check):
    if codec == "lz4":
        pytest.importorskip("lz4")
    content = by_peer(all_array_compression=codec, **options)
    report = check(content)
    assert report.status == "intact" and report.checked == "the MD5 of 3 of 3 blocks"
    assert not any("index" in note for note in report.notes)
    offset = content.rindex(b"\xd3BLK") + 80
    (finding,) = check(flipped(content, offset)).findings
    assert (finding.kind, finding.path) == ("block", "/blocks/2")
    assert finding.byte_ranges[0][0] == offset - 80 + 54


def test_updated_streamed_exploded_and_unsummed_files_of_the_asdf_package(tmp_path, check):
    path = tmp_path / "peer.asdf"
    asdf.AsdfFile({"a": np.ones(99)}).write_to(path, pad_blocks=True, include_block_index=False)
    assert check(path.read_bytes()).status == "intact"
    with asdf.open(path, mode="rw") as file:
        file["b"] = np.arange(7)
        file.update()
    assert check(path.read_bytes()).checked == "the MD5 of 2 of 2 blocks"
    with open(path, "wb") as raw:
        asdf.AsdfFile({"a": np.ones(9), "s": asdf.Stream([2], "f8")}).write_to(raw)
        raw.write(np.ones((5, 2)).tobytes())
    assert found(check(path.read_bytes())) == [("no-sums", "/blocks/1")]
    asdf.AsdfFile({"a": np.ones(99)}).write_to(path, all_array_storage="external")
    assert found(check(path.read_bytes())) == [("no-sums", "/")]
    assert check((tmp_path / "peer0000.asdf").read_bytes()).status == "intact"
    assert check(by_peer(write_checksums=False)).status == "unverifiable"


@pytest.mark.parametrize("codec", [b"zlib", b"bzp2"])
@pytest.mark.slow
def test_both_generations_of_sums(codec, check):
    data = np.random.default_rng(0).bytes(1_100_000) + bytes(3 << 20)
    old = asdf_block(data, codec, old=True)
    report = check(asdf_file(old, asdf_block(DATA, codec), asdf_block(b"", codec, old=True)))
    assert report.status == "intact"
    assert report.notes[:2] == [
        "1 compressed block matched as stored bytes.",
        "2 compressed blocks matched as decoded bytes.",
    ]
    for offset in 36, 40, 500, len(old) - 3:
        assert check(asdf_file(flipped(old, offset))).status == "damaged"


def test_lz4_is_needed_only_for_a_sum_of_decoded_bytes(check, monkeypatch):
    packed = pytest.importorskip("lz4.block").compress(DATA)
    stored = (len(packed).to_bytes(4) + packed) * 2
    new, old = (asdf_file(asdf_block(DATA * 2, b"lz4", stored=stored, old=o)) for o in (0, 1))
    assert check(old).status == "intact"
    monkeypatch.setitem(sys.modules, "lz4.block", None)
    assert check(new).status == "intact"
    assert check(old).status == "unverifiable" and "lz4" in check(old).findings[0].message


def test_unknown_flags_and_codecs_are_unverifiable(check):
    blocks = asdf_block(DATA, flags=4), asdf_block(DATA, b"blsc", stored=b"?", old=True)
    report = check(asdf_file(*blocks, asdf_block(DATA)))
    assert found(report) == [("unsupported", "/blocks/0"), ("unsupported", "/blocks/1")]
    assert report.status == "unverifiable" and report.checked == "the MD5 of 1 of 3 blocks"


def test_padding_larger_headers_and_line_ends(check):
    inner = asdf_file(asdf_block(DATA))
    blocks = (
        asdf_block(inner, padding=77, larger=4000),
        asdf_block(b""),
        asdf_block(DATA, padding=1),
    )
    for gap in 0, *range(65536 - 262, 65536 - 240):  # the magic across two windows of the search
        report = check(asdf_file(*blocks, gap=gap, newline="\r\n") + bytes(50))
        assert report.checked == "the MD5 of 3 of 3 blocks"
        assert report.status == "intact" and len(report.notes) == 1
    assert check(b"#ASDF 1.0.0\n" + asdf_block(DATA)).status == "intact"


def test_a_stale_index_is_a_note(check):
    report = check(by_peer().replace(b"notes:", b"longer notes:"))
    assert report.status == "intact" and "index is stale" in report.notes[0]


@pytest.mark.slow
def test_no_cut_before_the_index_goes_unseen(check):
    content = asdf_file(asdf_block(DATA, padding=9), asdf_block(DATA), index=False)
    for size in range(content.index(b"%YAML") + 1, len(content)):
        assert check(content[:size]).status == "damaged", size


def test_no_flip_in_a_block_or_its_header_is_intact(check):
    content = asdf_file(asdf_block(DATA[:9]), asdf_block(DATA[:9]))
    for offset in range(content.index(b"\xd3BLK"), content.index(b"#ASDF BLOCK")):
        for mask in 1, 16, 128:
            assert check(flipped(content, offset, mask)).status != "intact", (offset, mask)


def test_only(check):
    content = asdf_file(asdf_block(DATA), flipped(asdf_block(DATA), 99), asdf_block(DATA * 2))
    read = []
    assert check(content, only=("/blocks/2",), progress=read.append).status == "intact"
    assert sum(read) == 400
    assert found(check(content, only=("blocks",))) == [("block", "/blocks/1")]
    assert found(check(content, only=("/tree", "/blocks/0"))) == [("no-sums", "/tree")]
    assert check(content[:-200], only=("/blocks/0",)).status == "intact"
    assert found(check(content[:-200], only=("/blocks/2",))) == [("truncated", "/blocks/2")]
    with pytest.raises(AdfmetaError, match="no part /blocks/3"):
        check(content, only=("/blocks/3",))


def test_threads_give_the_same_results_and_parts_are_adf_datasets(tmp_path, check):
    data = np.random.default_rng(1).bytes((4 << 20) + 5)
    content = asdf_file(*[asdf_block(data)] * 2, flipped(asdf_block(data), 99), asdf_block(DATA))
    assert check(content, jobs=3) == check(content)
    assert found(check(content, jobs=3)) == [("block", "/blocks/2")]
    with h5py.File(tmp_path / "same.h5", "w") as file:
        for path, offset, size in ENGINE.parts(io.BytesIO(content)):
            file[path] = np.frombuffer(content, "u1", size, offset)
    expected = HDF5._read(tmp_path / "same.h5", Plan()).digest
    for jobs in 1, 3:
        assert ENGINE._read(tmp_path / "x.asdf", Plan(jobs=jobs)).digest == expected


def test_the_parts_are_a_stored_format():
    content = asdf_file(asdf_block(b"abc", padding=2), asdf_block(b"d"), gap=5)
    parts = [(path, size) for path, _, size in ENGINE.parts(io.BytesIO(content))]
    assert parts == [
        ("/tree", content.index(b"...\n") + 4),
        ("/padding/tree", 5),
        ("/headers/0", 54),
        ("/blocks/0", 3),
        ("/padding/0", 2),
        ("/headers/1", 54),
        ("/blocks/1", 1),
        ("/index", len(content) - content.index(b"#ASDF BLOCK")),
    ]


@pytest.mark.slow
def test_bombs_and_false_sizes_under_a_memory_cap(tmp_path):
    encoder, total, zeros = zlib.compressobj(1), hashlib.md5(), bytes(1 << 20)
    stored = b"".join(total.update(zeros) or encoder.compress(zeros) for _ in range(320))
    stored += encoder.flush()

    def bomb(codec=b"zlib", stored=stored, **fields):
        return asdf_block(b"", codec, stored=stored, checksum=total.digest(), **fields)

    cases = [
        ("intact", bomb(decoded=320 << 20)),
        ("damaged", bomb(decoded=1000)),
        ("damaged", bomb(decoded=1 << 60)),
        ("unverifiable", bomb(b"bzp2", b"BZh9", decoded=1 << 60)),
        ("damaged", asdf_block(DATA, used=1 << 62)),
        ("damaged", flipped(asdf_block(DATA), 14, 0x80)),
    ]
    for number, (_, block) in enumerate(cases):
        (tmp_path / str(number)).write_bytes(asdf_file(block))
    script = f"""
import resource; resource.setrlimit(resource.RLIMIT_AS, (200 << 20, 200 << 20))
from adfmeta.engines._asdf.engine import AsdfEngine
from adfmeta.engines import Plan
for number in range({len(cases)}): print(AsdfEngine().check(str(number), Plan()).status)
"""
    said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert said.split() == [status for status, _ in cases]


@pytest.mark.slow
def test_fuzzed():
    run_seeded("asdf", 1500)


def test_blocks_in_other_files_are_named_as_not_covered(tmp_path):
    path, other = tmp_path / "my run.asdf", tmp_path / "my run0000.asdf"
    peer = asdf.AsdfFile({"inside": np.ones(9), "outside": np.arange(99)})
    peer.set_array_storage(peer["outside"], "external")
    peer.write_to(path)
    description = adfmeta.describe(path)
    ways = {}, {"against": description}, {"against": description, "deep": True}
    for way in ways:
        (file,) = adfmeta.verify(path, **way).files
        assert file.status == "intact"
        assert [(p["files"], p["missing"]) for p in file.not_covered] == [([other.name], [])]
    other.unlink()
    assert adfmeta.verify(path).files[0].not_covered[0]["missing"] == [other.name]
    for way in ways[1:]:
        assert found(adfmeta.verify(path, **way)) == [("not-covered", "/tree")]
