"""The option --html."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from adfmeta._cli.printer import Printer
    from adfmeta._workers.request import Result


@contextmanager
def with_page(
    output: str | None, inputs: list[str | None], printer: "Printer"
) -> "Iterator[Callable[[Result], None]]":
    """Gives the function that shows a result: in the terminal, and at the end on the page."""
    if output is None:
        yield printer.add
        return
    from adfmeta._check.recorder import collect
    from adfmeta._protect import refuse_overwriting
    from adfmeta._report.html import check_page_path, is_report

    refuse_overwriting(output, filter(None, inputs), is_report)
    check_page_path(output)
    results: list[Result] = []

    def show(result: "Result") -> None:
        printer.add(result)
        results.append(result)

    yield show
    report = collect(results)
    report._success, report._failure = printer.words
    report.write_html(output)
