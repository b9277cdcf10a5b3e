"""HDT files, whose every structure but the header's text carries a CRC."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import BinaryIO

from adfmeta._digest.findings import FileProblem
from adfmeta._digest.outcome import FileReport
from adfmeta.engines._base import Plan, Source, source_name
from adfmeta.engines._byte_reader import reading
from adfmeta.engines._parts import Part, PartsEngine

_COOKIE = b"$HDT"
_AFTER_COOKIE = b"\x01<http://purl.org/HDT/hdt#HDTv1>\x00"


class HdtEngine(PartsEngine):
    """Checks an HDT file's CRCs and order. Its structures are the parts."""

    name = "HDT"
    canonicalization = "urn:adfmeta:vocab:c14n-hdt-1"

    def recognizes(self, file: BinaryIO) -> bool:
        start = file.read(len(_COOKIE + _AFTER_COOKIE))
        cookie, rest = start[: len(_COOKIE)], start[len(_COOKIE) :]
        # An index file, x.hdt.index.v1-1, has the cookie too, but a type and format of its own.
        if rest == _AFTER_COOKIE or (cookie == _COOKIE and not rest.startswith(b"\x05")):
            return True
        if cookie == _COOKIE:
            return rest[1:] == _AFTER_COOKIE[1:]
        # By its name, a file that was cut short or whose start was wiped.
        named = str(getattr(file, "name", "")).lower().endswith(".hdt")
        return named and (_COOKIE.startswith(start) or _COOKIE in file.read(1 << 14))

    def parts(self, file: BinaryIO) -> Iterable[Part]:
        from adfmeta.hdt._format.layout import HdtFile, mapped

        with mapped(file) as data:
            layout, size = HdtFile(data, check_data=False), len(data)
        for problem in layout.problems:
            if problem.kind != "unsupported":
                raise FileProblem(problem)
        starts = pairwise([*layout.starts.items(), ("", size)])
        return [Part(path, start, stop - start) for (path, start), (_, stop) in starts]

    def check(self, source: Source, plan: Plan) -> FileReport:
        from adfmeta.hdt._format.audit import audit
        from adfmeta.hdt._format.layout import HdtFile, mapped

        silent = replace(plan, progress=lambda size: plan.progress(0))
        with reading(source, silent) as reader, mapped(reader.file) as data:
            # In a mapped file, a read error would end the process. Here it has an errno.
            deque(reader.pieces(0, len(data)), maxlen=0)
            layout = HdtFile(data, progress=plan.progress)
            problems = layout.problems + audit(layout, lambda: plan.progress(0))
        report = FileReport(source_name(source), problems)
        report.checked = "the CRCs that could be reached"
        if layout.triples and not layout.problems:
            report.checked = (
                f"every CRC, sort order and id ranges of {layout.triples.count} triples"
            )
        report.notes.append("No CRC covers the text of an HDT header. A description does.")
        if layout.unreached:
            report.notes.append(f"Not checked: {', '.join(layout.unreached)}.")
        if plan.only:
            report.notes.append("An HDT file is checked whole, whatever is selected.")
        return report
