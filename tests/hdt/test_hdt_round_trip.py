"""What is written is read, in every variant and by every pattern."""

import io
import random
import re
import subprocess
import sys

import numpy as np
import pyoxigraph as ox
import pytest
from hdt_support import (
    SAMPLE,
    XSD,
    assert_patterns_agree,
    bitmap,
    check,
    from_ntriples,
    graphs,
    join,
    parsed,
    structures,
    with_crc8,
    with_crc32,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from support import CORPUS, DATA, needs_corpus

from adfmeta import AdfmetaError, UnverifiableError
from adfmeta.hdt import Reader, _writer, write
from adfmeta.hdt._bulk import ntriples_chunks, write_triples
from adfmeta.hdt._format import section
from adfmeta.hdt._format.strings import PADDING, Strings


def encoded(triples):
    return b"".join(_writer.encode(triples))


def after_header(data):
    return data[data.index(b"$HDT\3") :]


def wide_graph():
    """Long runs on each level, and enough blocks for the paths that use numpy."""
    draw = random.Random(4)
    triples = [("ex:hub", f"ex:p{n % 60}", f"ex:node{n}") for n in range(1500)]
    triples += [("ex:hub", "ex:p0", f'"{"y" * 130}{n}\\"\n"') for n in range(1500)]
    for n in range(1500):
        triples += [(f"ex:node{n}", f"ex:p{draw.randrange(3)}", f"_:b{n % 9}")] * 2
        triples += [(f"ex:node{n}", "ex:p1", f"ex:node{draw.randrange(1600)}")]
    return triples


@given(graphs)
@settings(max_examples=60)
@pytest.mark.slow
def test_any_graph_round_trips_by_every_route(triples):
    data = encoded(triples)
    assert_patterns_agree(Reader(data), triples, sorted(triples)[:6])
    ntriples = b"".join(ntriples_chunks(data))
    assert parsed(ntriples) == set(triples)
    assert from_ntriples(ntriples) == data == encoded(triples[::-1] + triples)
    write_triples(ox.parse(ntriples, ox.RdfFormat.N_TRIPLES), stream := io.BytesIO())
    assert stream.getvalue() == data
    plain = structures(triples)
    assert b"".join(plain[name] for name in ("shared", "subjects", "predicates", "objects")) in data


@given(
    st.lists(st.text("ab\x01é", max_size=12) | st.text("ab", max_size=2).map(("c" * 300).__add__))
)
@pytest.mark.slow
def test_strings_sort_as_python_sorts_them(texts):
    strings = [text.encode() for text in texts]
    ranks, _ = Strings.of(b"\0".join([*strings, PADDING]), len(PADDING)).ranks()
    assert ranks.tolist() == [sorted(set(strings)).index(string) for string in strings]


@pytest.mark.parametrize("signposts", [7, 1 << 15])
@pytest.mark.slow
def test_a_wide_graph(signposts, monkeypatch, tmp_path):
    monkeypatch.setattr(section, "_SIGNPOSTS", signposts)
    triples = wide_graph()
    data = encoded(triples)
    reader = Reader(data)
    assert_patterns_agree(reader, triples, triples[::500])
    assert all(list(reader.search(*triple)) == [triple] for triple in triples[::3])
    assert parsed(b"".join(ntriples_chunks(data))) == set(triples)
    assert check(tmp_path, data).status == "intact"


def test_dropping_repeats_on_the_way_changes_nothing(monkeypatch):
    expected = encoded(wide_graph())
    monkeypatch.setattr(_writer, "BATCH", 200)
    monkeypatch.setattr(_writer, "_FIRST_ROOM", 1000)
    assert encoded(wide_graph()) == expected


def test_ids_too_wide_for_one_sort_key():
    rows = [(1 << 40, 2, 1 << 33), (1, 1 << 20, 3), (1, 1 << 20, 3), (1, 2, 1 << 35)]
    columns = _writer._sorted_distinct(tuple(np.array(rows).T))
    assert list(zip(*columns, strict=True)) == sorted(set(rows))


VARIANTS = [{"order": order} for order in ("SPO", "SOP", "PSO", "POS", "OSP", "OPS")]
VARIANTS += [{"kind": 2}, {"kind": 3}, {"width": 61}, {"mapping": 2}]
VARIANTS += [{"listed": True}, {"listed": True, "order": "POS"}]
VARIANTS += [{"block_size": size} for size in (1, 3, 1000)]


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_variants(variant, tmp_path):
    triples = SAMPLE + wide_graph()[::40]
    data = join(structures(triples, **variant))
    assert_patterns_agree(Reader(data), triples, triples[::8])
    assert parsed(b"".join(ntriples_chunks(data))) == set(triples)
    assert check(tmp_path, data).status == "intact"


@pytest.mark.parametrize(
    "bits", [bitmap([]), bitmap([1]), with_crc8(b"\1\x80") + with_crc32(b"\0")]
)
def test_each_tool_s_empty_graph(bits, tmp_path):
    data = join(structures([]), bitmapY=bits, bitmapZ=bits)
    assert_patterns_agree(Reader(data), [], SAMPLE)
    assert list(ntriples_chunks(data)) == []
    assert check(tmp_path, data).status == "intact"


def test_terms_in_utf16_order_are_found_and_reported(tmp_path):
    texts = [f"{start}{n}" for start in "a\ue000\uf4d1\U00026ce3" for n in range(20)]
    triples = [(f"ex:{text}", "ex:p", f'"{text}"@en') for text in texts]
    data = join(structures(triples, key=lambda term: term.encode("utf-16-be"), block_size=4))
    assert_patterns_agree(Reader(data), triples)
    findings = check(tmp_path, data).findings
    assert [(f.kind, f.path) for f in findings] == [
        ("order", "/dictionary/subjects"),
        ("order", "/dictionary/objects"),
    ]
    assert "UTF-16" in findings[0].message


def test_both_spellings_of_a_string_are_one_term():
    typed = f'"a"^^<{XSD}string>'
    both = [("ex:s", "ex:p", '"a"'), ("ex:s", "ex:p", typed)]
    assert list(Reader(encoded(both))) == both[:1]
    foreign = Reader(join(structures(both)))
    assert list(foreign.search(object='"a"')) == list(foreign.search(object=typed)) == both


def test_language_tags_keep_their_case_and_match_in_any():
    reader = Reader(from_ntriples(b'<ex:s> <ex:p> "a"@en-US .\n<ex:s> <ex:p> "a"@en .\n'))
    assert list(reader.search(object='"a"@EN-us')) == [("ex:s", "ex:p", '"a"@en-US')]


def test_terms_that_ntriples_cannot_hold_as_they_are():
    data = join(structures([("a b>\n", "ex:p", "_:x y"), ("_:hex--78", "ex:p", '"1"^^ex:t')]))
    assert sorted(b"".join(ntriples_chunks(data)).splitlines()) == [
        rb"<a\u0020b\u003E\u000A> <ex:p> _:hex--782079 .",
        b'_:hex--6865782d2d3738 <ex:p> "1"^^<ex:t> .',
    ]


@pytest.mark.parametrize(
    ("triple", "cause"),
    [
        (("ex:s", "ex:p", '"a\0"'), r"U\+0000.*'ex:s' 'ex:p'"),
        (("ex:s", "ex:p", '"\ud800"'), "surrogate"),
        (("ex:s", "ex:p", '"open'), "malformed"),
        (("ex:s", "ex:p", ""), "malformed"),
        (('"a"', "ex:p", "ex:o"), "literal as subject"),
        (("ex:s", "_:p", "ex:o"), "no IRI"),
        (("ex:s", "ex:p", 5), "not an IRI"),
        (("ex:s", "ex:p", "ex:o", "ex:g"), "named graphs"),
    ],
)
def test_a_refusal_keeps_the_earlier_file(triple, cause, tmp_path):
    (path := tmp_path / "x.hdt").write_bytes(b"earlier")
    with pytest.raises(AdfmetaError, match=cause):
        write([*SAMPLE, triple], path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_the_header_counts(tmp_path):
    write(SAMPLE, tmp_path / "x.hdt")
    with Reader(tmp_path / "x.hdt") as reader:
        facts = {
            re.split("[#/]", p)[-1]: o for s, p, o in parsed(reader.header) if s == "_:dataset"
        }
        list(reader.search(object="ex:a"))
    counts = [
        facts[key] for key in ("triples", "properties", "distinctSubjects", "distinctObjects")
    ]
    assert counts == ['"6"', '"3"', '"3"', '"6"']
    assert [file.name for file in tmp_path.iterdir()] == ["x.hdt"]
    with pytest.raises(AdfmetaError, match="closed"):
        list(reader)


def test_input_that_is_not_hdt(tmp_path):
    with pytest.raises(AdfmetaError, match="cannot read"):
        Reader(tmp_path / "absent.hdt")
    with pytest.raises(AdfmetaError, match="not in HDT format"):
        Reader(b"<ex:s> <ex:p> <ex:o> .")


def test_format_version_1_opens_whole(tmp_path):
    data = (DATA / "v1" / "graph.hdt").read_bytes()
    assert_patterns_agree(Reader(data), SAMPLE)
    assert check(tmp_path, data).status == "intact"
    assert encoded(SAMPLE) == data


@pytest.mark.slow
def test_heavy_libraries_load_when_needed():
    code = """if True:
        import sys, adfmeta.engines._hdt
        assert "numpy" not in sys.modules
        from adfmeta.hdt import Reader, write
        assert not {"rdflib", "pyoxigraph"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", code], check=True)


@needs_corpus
@pytest.mark.parametrize("name", ["snikmeta", "terms", "terms-ops", "test-2014", "empty"])
def test_the_corpus_gives_its_triples(name, tmp_path):
    path = CORPUS / "hdt" / f"{name}.hdt"
    source = path.with_name(f"{name.removesuffix('-ops')}.nt")
    expected = parsed(source.read_bytes() if name != "empty" else b"")
    assert parsed(b"".join(ntriples_chunks(path))) == expected
    with Reader(path) as reader:
        assert {(s, p, o.removesuffix(f"^^<{XSD}string>")) for s, p, o in reader} == expected
        assert all(list(reader.search(*triple)) for triple in expected)
    assert check(tmp_path, path.read_bytes()).status == "intact"


@needs_corpus
def test_we_write_what_hdt_cpp_writes():
    folder = CORPUS / "hdt"
    ours = from_ntriples((folder / "snikmeta.nt").read_bytes())
    assert after_header(ours) == after_header((folder / "snikmeta.hdt").read_bytes())
    assert after_header(encoded([])) == after_header((folder / "empty.hdt").read_bytes())


@needs_corpus
@pytest.mark.parametrize(
    ("name", "variant"),
    [("literals", "dictionaryLiteral"), ("terms-tripleslist", "dictionaryPlain")],
)
def test_the_corpus_variants_are_refused_by_name(name, variant, tmp_path):
    path = CORPUS / "hdt" / f"{name}.hdt"
    with pytest.raises(UnverifiableError, match=variant):
        Reader(path)
    assert {f.kind for f in check(tmp_path, path.read_bytes()).findings} == {"unsupported"}
