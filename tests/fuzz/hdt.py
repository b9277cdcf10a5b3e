"""Fuzzes the HDT reader: python tests/fuzz/hdt.py -max_total_time=180

CRCs are repaired first, so that changes reach the code behind them.
"""

import sys
import tempfile
from contextlib import nullcontext, suppress
from itertools import islice, product
from pathlib import Path

if __name__ == "__main__":
    import atheris

    sys.path[0] = str(Path(__file__).parent.parent)
    instrumented = atheris.instrument_imports(include=["adfmeta"])
else:
    instrumented = nullcontext()

with instrumented:
    from hdt_support import SAMPLE, join, parsed, structures

    from adfmeta import AdfmetaError
    from adfmeta.hdt import Reader
    from adfmeta.hdt._bulk import ntriples_chunks
    from adfmeta.hdt._format.audit import audit
    from adfmeta.hdt._format.layout import HdtFile


def seeds():
    many = [(f"ex:s{n % 3}", "ex:p", f'"{n}"') for n in range(150)]
    long = [("ex:s", "ex:p", f'"{"é" * 63}{"x" * n}"') for n in range(4)]
    variants = [
        {},
        {"order": "OPS"},
        {"listed": True},
        {"kind": 2},
        {"mapping": 2, "block_size": 3},
    ]
    made = [structures(SAMPLE, **variant) for variant in variants]
    made += [structures([]), structures(many, block_size=2), structures(long, block_size=100)]
    return [join(each) for each in made]


def repaired(data):
    for _ in range(20):
        problems = [p for p in HdtFile(data).problems if p.kind == "crc"]
        if not problems:
            break
        for problem in problems:
            crc, stop = bytes.fromhex(problem.actual)[::-1], problem.byte_ranges[0][1]
            data = data[: stop - len(crc)] + crc + data[stop:]
    return data


def exercise(data):
    """Only AdfmetaError may be raised, and not even that for a file found intact."""
    data = repaired(data)
    layout = HdtFile(data)
    problems = layout.problems + audit(layout, lambda: None)
    allowed = (AdfmetaError,) if problems else ()
    with suppress(*allowed):
        ntriples = b"".join(ntriples_chunks(data))
        assert ntriples.count(b"\n") == len(Reader(data))
        parsed(ntriples, lenient=True)
    triples = SAMPLE
    with suppress(*allowed):
        triples = list(Reader(data))
    with suppress(*allowed):
        reader = Reader(data)
        for triple, mask in product(islice(triples, 0, None, len(triples) // 3 + 1), range(1, 8)):
            pattern = [term if mask >> role & 1 else None for role, term in enumerate(triple)]
            with suppress(*allowed):
                assert triple in list(reader.search(*pattern)) or problems, pattern
    return problems[0].kind if problems else "intact"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds()):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([*sys.argv, "-timeout=5", "-rss_limit_mb=1000", corpus], exercise)
        atheris.Fuzz()
