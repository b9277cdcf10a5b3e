"""The SHACL engines. pyshacl is the reference; the extra `fast` adds a native one."""

import importlib.util
import logging
from collections.abc import Callable
from functools import lru_cache
from typing import Any, Literal

import pyoxigraph as ox

from adfmeta._errors import AdfmetaError
from adfmeta.graph._shapes import Shapes, our_shapes

EngineName = Literal["pyshacl", "shacl"]

# The tests show that both engines agree on these. Shapes that use others go to pyshacl.
NATIVE_FEATURES = frozenset(
    "sh:" + name
    for name in (
        *("targetClass", "targetNode", "targetObjectsOf", "targetSubjectsOf"),
        *("path", "alternativePath", "inversePath", "zeroOrOnePath"),
        *("class", "datatype", "in", "nodeKind", "pattern", "minCount", "maxCount", "minInclusive"),
        *(
            "node",
            "or",
            "property",
            "qualifiedMinCount",
            "qualifiedValueShape",
        ),
        *("equals", "hasValue"),
        *("message", "name", "description", "severity"),
    )
)

_META_DEPTH = 100  # pyshacl's default is too shallow for a path within a path


def has_native_engine() -> bool:
    return importlib.util.find_spec("shacl") is not None


def run_shapes(
    shapes: Shapes, ntriples: str, data: Callable[[], Any], *, fast: bool
) -> tuple[EngineName, list[ox.Quad]]:
    """The engine that ran, and its report. `data` gives `ntriples` as an rdflib graph."""
    if fast and has_native_engine() and _suits_native(shapes):
        try:
            return "shacl", _run_native(shapes, ntriples)
        except (ValueError, RuntimeError, OSError, SyntaxError):
            pass  # pyshacl may do better, or else explains
    return "pyshacl", _run_reference(shapes, data())


@lru_cache(maxsize=2)
def _suits_native(shapes: Shapes) -> bool:
    """The native engine skips an ill-formed constraint in silence, so those go to pyshacl too."""
    if shapes is our_shapes():
        return True
    if not shapes.features <= NATIVE_FEATURES:
        return False
    from adfmeta.graph._rdflib import to_rdflib

    try:
        _run_reference(shapes, to_rdflib([]), meta_shacl=True, max_validation_depth=_META_DEPTH)
    except AdfmetaError:
        return False
    return True


def _run_native(shapes: Shapes, ntriples: str) -> list[ox.Quad]:
    import shacl

    text = ox.serialize(shapes.triples, format=ox.RdfFormat.N_TRIPLES) or b""
    report = shacl.Shapes.from_text(text.decode(), "ntriples").validate_text(ntriples, "ntriples")
    return list(ox.parse(report.serialize("ntriples"), ox.RdfFormat.N_TRIPLES, lenient=True))


def _run_reference(shapes: Shapes, data: Any, **options: Any) -> list[ox.Quad]:
    import pyshacl
    import rdflib

    from adfmeta.graph._rdflib import native_term, quietly, to_rdflib

    logger = logging.getLogger("pyshacl-validate")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with quietly():
            _, report, _ = pyshacl.validate(data, shacl_graph=to_rdflib(shapes.triples), **options)
        if not isinstance(report, rdflib.Graph):
            raise report
    except Exception as error:  # on ill-formed shapes, pyshacl fails in many ways
        detail = " ".join(str(getattr(error, "message", error)).split()).rstrip(".")
        raise AdfmetaError(
            f"pyshacl cannot run the shapes: {detail[:400] or type(error).__name__}",
            "Check that they are well-formed SHACL.",
        ) from error
    finally:
        logger.disabled = was_disabled
    return [ox.Quad(*map(native_term, triple)) for triple in report]
