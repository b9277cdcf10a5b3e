"""Printing the report on an archive."""

import json
import sys

from adfmeta._cli.printer import Printer, _painter
from adfmeta._report.archive import ArchiveReport


class ArchivePrinter(Printer):
    """Shows progress and errors as any Printer does, and at the end its `report`."""

    def __init__(self, as_json: bool, is_quiet: bool) -> None:
        super().__init__(as_json=as_json)
        self.report: ArchiveReport | None = None
        self._is_quiet = is_quiet

    def _summarize(self) -> None:
        if self.report is None:
            super()._summarize()
        elif self._as_json:
            self.write(json.dumps(self.report.to_dict()) + "\n")
        else:
            lines = self.report.lines(_painter(sys.stdout), is_quiet=self._is_quiet)
            self.write("".join(f"{line}\n" for line in lines))
