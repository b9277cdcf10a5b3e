"""Prove that scientific data is still what it was.

The names in `__all__` are the public API, with those of `adfmeta.hdt` and `adfmeta.engines`.
Each loads when it is first used, so importing this package is quick.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from adfmeta._version import __version__

if _TYPE_CHECKING:
    from adfmeta._digest.findings import Finding
    from adfmeta._digest.outcome import FileReport
    from adfmeta._errors import AdfmetaError, DamagedError, Status, UnverifiableError
    from adfmeta._graph.live.graph import LiveGraph
    from adfmeta._graph.live.node import LiveNode
    from adfmeta._graph.validation.result import GraphValidation, Violation
    from adfmeta._report.archive import ArchiveReport
    from adfmeta._report.query_result import QueryResult
    from adfmeta._report.report import Report
    from adfmeta._report.validation import Validation
    from adfmeta._verbs.archive import Archive
    from adfmeta._verbs.bind import bind
    from adfmeta._verbs.convert import convert
    from adfmeta._verbs.demo import demo
    from adfmeta._verbs.describe import Description, describe
    from adfmeta._verbs.diff import diff
    from adfmeta._verbs.edit import edit
    from adfmeta._verbs.export import ExportedGraph, export
    from adfmeta._verbs.hash import hash
    from adfmeta._verbs.query import query
    from adfmeta._verbs.read import read
    from adfmeta._verbs.repair import repair
    from adfmeta._verbs.seal import seal
    from adfmeta._verbs.sign import sign
    from adfmeta._verbs.unseal import unseal
    from adfmeta._verbs.validate import validate
    from adfmeta._verbs.verify import verify

__all__ = [
    "AdfmetaError",
    "Archive",
    "ArchiveReport",
    "DamagedError",
    "Description",
    "ExportedGraph",
    "FileReport",
    "Finding",
    "GraphValidation",
    "LiveGraph",
    "LiveNode",
    "QueryResult",
    "Report",
    "Status",
    "UnverifiableError",
    "Validation",
    "Violation",
    "__version__",
    "bind",
    "convert",
    "demo",
    "describe",
    "diff",
    "edit",
    "export",
    "hash",
    "query",
    "read",
    "repair",
    "seal",
    "sign",
    "unseal",
    "validate",
    "verify",
]

# Where a name is not a verb in the module of the same name.
_MODULES = {
    **dict.fromkeys(("AdfmetaError", "DamagedError", "Status", "UnverifiableError"), "_errors"),
    "Archive": "_verbs.archive",
    "ArchiveReport": "_report.archive",
    "FileReport": "_digest.outcome",
    "Finding": "_digest.findings",
    **dict.fromkeys(("GraphValidation", "Violation"), "_graph.validation.result"),
    "Validation": "_report.validation",
    "ExportedGraph": "_verbs.export",
    "LiveGraph": "_graph.live.graph",
    "LiveNode": "_graph.live.node",
    "QueryResult": "_report.query_result",
    "Description": "_verbs.describe",
    "Report": "_report.report",
}

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("engines", "hdt"):
            return _import_module(f"adfmeta.{name}")
        if name not in __all__:
            raise AttributeError(f"module 'adfmeta' has no attribute {name!r}")
        module = _import_module(f"adfmeta.{_MODULES.get(name, f'_verbs.{name}')}")
        globals()[name] = getattr(module, name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__
