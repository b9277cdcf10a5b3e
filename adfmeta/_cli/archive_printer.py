"""Printing the report on an archive."""

import json
import sys

from adfmeta._cli.printer import Printer, painter
from adfmeta._report.archive import ArchiveReport


class ArchivePrinter(Printer):
    """Shows progress and errors as any Printer does, and at the end its `report`."""

    def __init__(self, as_json: bool, is_quiet: bool) -> None:
        super().__init__(as_json=as_json, only_problems=is_quiet)
        self.report: ArchiveReport | None = None

    def _summarize(self) -> None:
        if self.report is None:
            super()._summarize()
        elif self._as_json:
            self.write(json.dumps(self.report.to_dict()) + "\n")
        else:
            lines = self.report.lines(painter(sys.stdout), is_quiet=self._only_problems)
            self.write("".join(f"{line}\n" for line in lines))
