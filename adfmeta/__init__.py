"""Prove that scientific data is still what it was.

The names in `__all__` are the public API, with those of `adfmeta.hdt` and `adfmeta.engines`.
Each loads when it is first used, so importing this package is quick.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from adfmeta._version import __version__

if _TYPE_CHECKING:
    from adfmeta._errors import AdfmetaError, DamagedError, Status, UnverifiableError
    from adfmeta._verbs._bind import bind
    from adfmeta._verbs._convert import convert
    from adfmeta._verbs._demo import demo
    from adfmeta._verbs._describe import Description, describe
    from adfmeta._verbs._diff import diff
    from adfmeta._verbs._export import ExportedGraph, export
    from adfmeta._verbs._hash import hash
    from adfmeta._verbs._query import query
    from adfmeta._verbs._seal import edit, read, seal
    from adfmeta._verbs._validate import validate
    from adfmeta._verbs._verify import verify
    from adfmeta.digest._findings import FileReport, Finding
    from adfmeta.graph._live import LiveGraph
    from adfmeta.graph._live_node import LiveNode
    from adfmeta.graph._query_result import QueryResult
    from adfmeta.graph._validation import GraphValidation, Validation, Violation
    from adfmeta.report._report import Report

__all__ = [
    "AdfmetaError",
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
    "seal",
    "validate",
    "verify",
]

# Where a name is not a verb in the module of the same name.
_MODULES = {
    **dict.fromkeys(("AdfmetaError", "DamagedError", "Status", "UnverifiableError"), "_errors"),
    **dict.fromkeys(("FileReport", "Finding"), "digest._findings"),
    **dict.fromkeys(("edit", "read"), "_verbs._seal"),
    **dict.fromkeys(("GraphValidation", "Validation", "Violation"), "graph._validation"),
    "ExportedGraph": "_verbs._export",
    "LiveGraph": "graph._live",
    "LiveNode": "graph._live_node",
    "QueryResult": "graph._query_result",
    "Description": "_verbs._describe",
    "Report": "report._report",
}

if not _TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("engines", "hdt"):
            return _import_module(f"adfmeta.{name}")
        if name not in __all__:
            raise AttributeError(f"module 'adfmeta' has no attribute {name!r}")
        module = _import_module(f"adfmeta.{_MODULES.get(name, f'_verbs._{name}')}")
        globals()[name] = getattr(module, name)
        return globals()[name]


def __dir__() -> list[str]:
    return __all__
