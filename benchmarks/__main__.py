"""Runs the suites, prints their figures, and with --write puts them in docs/benchmarks.md."""

import argparse
import compileall
import re
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

import adfmeta
from benchmarks.harness import Figure

_MODULES = sorted(Path(__file__).parent.glob("*.py"))
SUITES = [path.stem for path in _MODULES if re.search(r"(?m)^def run\(", path.read_text("utf-8"))]
PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
HEAD = "| work | adfmeta | peer | ratio |\n|---|---|---|---|\n"


def row(figure: Figure) -> str:
    return f"| {figure.work} | {figure.ours} | {figure.peer} | {figure.ratio} |\n"


def write(suite: str, table: str) -> None:
    """Replace the suite's table in the page, or add it at the end."""
    marked, page = f"<!-- {suite} -->\n{table}<!-- end -->", PAGE.read_text()
    page, found = re.subn(rf"(?s)<!-- {suite} -->.*?<!-- end -->", lambda _: marked, page)
    PAGE.write_text(page if found else f"{page}\n{marked}\n")


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"of {', '.join(SUITES)}")
    parser.add_argument("--write", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"no such suite: {', '.join(unknown)}")
    compileall.compile_dir(Path(adfmeta.__file__).parent, quiet=1)  # as an installation does
    for suite in options.suites or SUITES:
        table, start = HEAD, time.monotonic()
        with tempfile.TemporaryDirectory() as folder:
            for figure in import_module(f"benchmarks.{suite}").run(Path(folder)):
                table += row(figure)
                print(row(figure), end="", flush=True)
        print(f"{suite} took {time.monotonic() - start:.0f} s", file=sys.stderr)
        if options.write:
            write(suite, table)


if __name__ == "__main__":
    main()
