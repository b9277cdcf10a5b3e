"""A second, plain HDT encoder that can make every variant and fault, and strategies for graphs."""

import io
from itertools import groupby, product, takewhile

import pyoxigraph as ox
from hypothesis import strategies as st

from adfmeta.engines import Plan
from adfmeta.engines._hdt import HdtEngine
from adfmeta.hdt._bulk import write_from_ntriples

XSD = "http://www.w3.org/2001/XMLSchema#"
NS = "http://purl.org/HDT/hdt#"
SAMPLE = [
    ("ex:a", "ex:p", '"one"'),
    ("ex:a", "ex:p", '"two"@en'),
    ("ex:a", "ex:q", "_:b"),
    ("_:b", "ex:q", "ex:a"),
    ("ex:c", "ex:p", f'"007"^^<{XSD}integer>'),
    ("ex:c", "ex:r", "ex:d"),
]


def reflected_crc(data, polynomial, start):
    crc = start
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ polynomial * (crc & 1)
    return crc ^ start


def with_crc8(data):
    crc = 0
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc << 1 ^ 7 * (crc >> 7)) & 255
    return data + bytes([crc])


def with_crc32(data):
    return data + reflected_crc(data, 0x82F63B78, 0xFFFFFFFF).to_bytes(4, "little")


def vbyte(number):
    return bytes([number | 128]) if number < 128 else bytes([number & 127]) + vbyte(number >> 7)


def control(kind, name, properties=""):
    data = b"$HDT" + bytes([kind]) + f"{name}\0{properties}\0".encode()
    return data + reflected_crc(data, 0xA001, 0).to_bytes(2, "little")


def packed(values, width):
    bits = sum(value << place * width for place, value in enumerate(values))
    return with_crc32(bits.to_bytes((len(values) * width + 7) // 8, "little"))


def array(values, kind=1, width=None):
    if kind > 1:
        return with_crc8(bytes([kind]) + vbyte(len(values))) + packed(values, 32 * (kind - 1))
    width = width or max(values, default=0).bit_length()
    return with_crc8(bytes([1, width]) + vbyte(len(values))) + packed(values, width)


def bitmap(bits):
    return with_crc8(b"\1" + vbyte(len(bits))) + packed(bits, 1)


def raw_section(count, text, pointers, block_size=16, kind=2):
    preamble = with_crc8(bytes([kind]) + vbyte(count) + vbyte(len(text)) + vbyte(block_size))
    return preamble + array(pointers) + with_crc32(text)


def section(terms, block_size=16):
    text, pointers, before = b"", [], b""
    for place, term in enumerate(t.encode(errors="surrogateescape") for t in terms):
        if place % block_size:
            shared = sum(takewhile(bool, map(int.__eq__, before, term)))
            text += vbyte(shared) + term[shared:] + b"\0"
        else:
            pointers.append(len(text))
            text += term + b"\0"
        before = term
    return raw_section(len(terms), text, [*pointers, len(text)], block_size)


def last_of_each(groups):
    return [int(at == len(group) - 1) for group in groups for at in range(len(group))]


def structures(triples, order="SPO", *, key=None, block_size=16, mapping=1, listed=False, **arrays):
    """The file's structures by name. Change some, then `join` them."""
    s, p, o = ({triple[role] for triple in triples} for role in range(3))
    shared, s, p, o = (sorted(terms, key=key) for terms in (s & o, s - o, p, o - s))
    by_role = shared + s, p, shared + [None] * len(s) * (mapping - 1) + o
    ids = [{term: number for number, term in enumerate(terms, 1)} for terms in by_role]
    levels = ["SPO".index(role) for role in order]
    rows = [[ids[role][triple[role]] for role in range(3)] for triple in set(triples)]
    rows.sort(key=lambda row: [row[role] for role in levels])
    number = ["SPO", "SOP", "PSO", "POS", "OSP", "OPS"].index(order) + 1
    made = {
        "control": control(1, f"<{NS}HDTv1>"),
        "header": control(2, "ntriples", "length=9;") + b"not RDF \xff",
        "dictionary": control(3, f"<{NS}dictionaryFour>", f"mapping={mapping};"),
        "shared": section(shared, block_size),
        "subjects": section(s, block_size),
        "predicates": section(p, block_size),
        "objects": section(o, block_size),
    }
    if listed:
        properties = f"numTriples={len(rows)};order={number};"
        flat = [value for row in rows for value in row]
        return made | {
            "triples": control(4, f"{NS}triplesList", properties),
            "list": packed(flat, 32),
        }
    tree = [[row[role] for role in levels] for row in rows]
    pairs = [list(group) for _, group in groupby(tree, lambda row: row[:2])]
    roots = [list(group) for _, group in groupby(pairs, lambda pair: pair[0][0])]
    return made | {
        "triples": control(4, f"<{NS}triplesBitmap>", f"order={number};"),
        "bitmapY": bitmap(last_of_each(roots)),
        "bitmapZ": bitmap(last_of_each(pairs)),
        "arrayY": array([pair[0][1] for pair in pairs], **arrays),
        "arrayZ": array([row[2] for row in tree], **arrays),
    }


def join(made=None, **changes):
    return b"".join(((made or structures(SAMPLE)) | changes).values())


def check(folder, data):
    (folder / "checked.hdt").write_bytes(data)
    return HdtEngine().check(folder / "checked.hdt", Plan())


def from_ntriples(*chunks):
    stream = io.BytesIO()
    write_from_ntriples(chunks, stream)
    return stream.getvalue()


def parsed(ntriples, lenient=False):
    """The triples that pyoxigraph reads, spelled as in HDT."""

    def spelled(term):
        if isinstance(term, ox.Literal):
            suffix = str(term).rpartition('"')[2]
            return f'"{term.value}"{suffix}'
        return term.value if isinstance(term, ox.NamedNode) else str(term)

    quads = ox.parse(ntriples, ox.RdfFormat.N_TRIPLES, lenient=lenient)
    return {tuple(map(spelled, quad.triple)) for quad in quads}


def assert_patterns_agree(reader, triples, probes=None):
    triples = set(triples)
    assert sorted(reader) == sorted(triples)
    assert len(reader) == len(triples)
    probes = sorted(triples) if probes is None else probes
    crossed = [(a[0], b[1], a[2]) for a, b in zip(probes, probes[::-1], strict=True)]
    strangers = [(o, s, p) for s, p, o in probes[:2]]
    patterns = {
        tuple(term if bound else None for term, bound in zip(probe, mask, strict=True))
        for probe in probes + crossed + strangers
        for mask in product((0, 1), repeat=3)
    }
    for s, p, o in patterns:
        due = [t for t in triples if s in (None, t[0]) and p in (None, t[1]) and o in (None, t[2])]
        assert sorted(reader.search(s, p, o)) == sorted(due), (s, p, o)


_awkward = st.text("\"\\\n\r\t'@^<> .#ué\uf4d1\U00026ce3\x01\x7f", max_size=6)
_texts = st.builds(
    lambda repeats, text: "x" * repeats + text,
    st.sampled_from([0, 0, 0, 7, 126, 127, 128, 255, 16383, 20000]),
    _awkward | st.text(st.characters(codec="utf-8", exclude_characters="\0"), max_size=5),
)
iris = st.text("ab/é\U00026ce3", max_size=3).map("http://example.org/{}".format)
nodes = iris | st.text("ab1", min_size=1, max_size=2).map("_:{}".format)
_suffixes = st.sampled_from(["", "@en", "@de-ch-1996", f"^^<{XSD}integer>", "^^<urn:é>"])
literals = st.builds('"{}"{}'.format, _texts, _suffixes)
graphs = st.lists(st.tuples(nodes, iris, nodes | literals), max_size=40)
