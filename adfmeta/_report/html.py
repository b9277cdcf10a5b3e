"""Reports as HTML: one page to file, and fragments for Jupyter. Neither has scripts.

The templates get a ReportView, and render it again with less room until the result is small enough.
"""

import codecs
import os
import re
import stat
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import cache
from typing import TYPE_CHECKING

from adfmeta._digest.findings import value_text
from adfmeta._digest.outcome import BADGE_COLOURS, counted
from adfmeta._errors import AdfmetaError
from adfmeta._limits import MAX_FRAGMENT_BYTES, MAX_PAGE_BYTES
from adfmeta._output import StrPath, whole_file
from adfmeta._report.audit import age_text
from adfmeta._report.text import basis_of, printable, summary_line, total_of
from adfmeta._version import __version__
from adfmeta.engines._registry import PLAIN, engine_for

if TYPE_CHECKING:
    import jinja2

    from adfmeta._report.views import Reported

_PAGE_ROOM = 10_000, 200, 25_000, 500, 3000, 100  # the fields of Room
_FRAGMENT_ROOM = 20, 5, 0, 12, 40, 5
_TEXT_LENGTH = 500
_PAGE_START = re.compile(r"(?:\s|<!--.*?-->|<\?xml.*?>)*+<(?:!doctype\s+)?html\b", re.I | re.S)
_ADVICE = "Name a new file in a folder that exists, such as report.html."


def check_page_path(output: StrPath) -> None:
    """Refuse before the work what cannot be written, or would replace anything but a page."""
    name = os.fspath(output)
    if name in ("", "-"):
        raise AdfmetaError("the page needs a file name", _ADVICE)
    if os.path.isdir(name) or name.endswith(("/", os.sep)):
        raise AdfmetaError(f"{name} is a folder", _ADVICE)
    try:
        mode = os.stat(name).st_mode
        if stat.S_ISCHR(mode) or stat.S_ISFIFO(mode):
            return
        if not (stat.S_ISREG(mode) and _is_page(name)):
            raise AdfmetaError(f"{name} exists and is no HTML page, so it is kept", _ADVICE)
    except FileNotFoundError:
        pass
    except OSError as error:
        raise AdfmetaError(f"cannot write {name}: {error.strerror}", _ADVICE) from error
    folder = os.path.dirname(os.path.realpath(name))
    if not os.path.isdir(folder):
        raise AdfmetaError(f"cannot write {name}: its folder does not exist", _ADVICE)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise AdfmetaError(f"cannot write {name}: its folder is not writable", "Name another.")


def _is_page(name: str) -> bool:
    with open(name, "rb") as file:
        start = file.read(4096)
    if not start:  # as `touch` leaves it; under another name it may be data that was cut off
        return name.lower().endswith((".html", ".htm"))
    is_wide = start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = start.decode("utf-16" if is_wide else "utf-8-sig", "replace")
    # The user block at the start of an HDF5 file may hold a page.
    return bool(_PAGE_START.match(text)) and engine_for(name) is PLAIN


def is_report(name: str) -> bool:
    """Whether an earlier run wrote this page."""
    if os.path.isfile(name):
        with suppress(OSError), open(name, "rb") as file:
            return b'<meta name="generator" content="adfmeta' in file.read(4096)
    return False


def write_page(report: "Reported", output: StrPath) -> None:
    """Write the report as one page. Raises AdfmetaError as `check_page_path` does."""
    check_page_path(output)
    page = _render("page.html", report, _PAGE_ROOM, MAX_PAGE_BYTES)
    with whole_file(output) as stream:
        stream.write(page.encode())


def write_template(template: str, output: StrPath, **values: object) -> None:
    """Like `write_page`, for a page that keeps itself small."""
    check_page_path(output)
    page = _templates().get_template(template).render(now=datetime.now(UTC), **values)
    with whole_file(output) as stream:
        stream.write(page.lstrip().encode())


def report_fragment(report: "Reported") -> str:
    """The report as HTML for a notebook."""
    return _render("report.html", report, _FRAGMENT_ROOM, MAX_FRAGMENT_BYTES)


def description_fragment(report: "Reported") -> str:
    """A description's report as HTML for a notebook."""
    return _render("description.html", report, _FRAGMENT_ROOM, MAX_FRAGMENT_BYTES)


def table_fragment(
    columns: Sequence[str], rows: Sequence[Sequence[str]], notes: Sequence[str], **title: object
) -> str:
    """A table and notes for Jupyter. `title` is empty, or has a status, word, path and summary."""
    template = _templates().get_template("table.html")
    return template.render(columns=columns, rows=rows, notes=notes, title=title).lstrip()


def _render(template: str, report: "Reported", most: tuple[int, ...], most_bytes: int) -> str:
    """With less and less room until it fits. The templates say what they leave out."""
    from adfmeta._report.views import ReportView, Room

    view, room, now = ReportView(report), Room(*most), datetime.now(UTC)
    while True:
        text = _templates().get_template(template).render(view=view, room=room, now=now).lstrip()
        if len(text.encode()) <= most_bytes or room == room.shrunk():
            return text
        room = room.shrunk()


@cache
def _templates() -> "jinja2.Environment":
    import jinja2

    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("adfmeta._report"),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(counted=counted, number="{:,}".format, value=value_text)
    templates.globals.update(version=__version__, colours=BADGE_COLOURS, total_of=total_of)
    templates.globals.update(age_text=age_text, basis_of=basis_of, summary_line=summary_line)
    return templates


def _shown(value: object) -> object:
    """All text passes here, and is escaped afterwards."""
    if not isinstance(value, str) or hasattr(value, "__html__"):
        return value
    if len(value) > _TEXT_LENGTH:
        half, cut = _TEXT_LENGTH // 3, len(value) - _TEXT_LENGTH // 3 * 2
        value = f"{value[:half]}… [{cut:,} characters left out] …{value[-half:]}"
    return printable(value)
