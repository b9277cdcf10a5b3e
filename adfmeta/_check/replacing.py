"""Plain `describe`: a new description, and how it differs from the one that it replaces."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress

from adfmeta._check.describe_request import DescribeRequest
from adfmeta._check.describing import gone_file, turtle_of
from adfmeta._check.recorder import Results
from adfmeta._digest.outcome import counted
from adfmeta._digest.tree import Tree
from adfmeta._errors import AdfmetaError
from adfmeta._files.file import File
from adfmeta._files.listing import (
    as_typed,
    default_root,
    member_path,
    normal_form,
    place_of,
)
from adfmeta._files.remote import is_url
from adfmeta._graph.run import Run
from adfmeta._report.audit import RunNote
from adfmeta._workers.dispatch import Dispatcher


def replace_description(
    request: DescribeRequest,
    dispatcher: Dispatcher,
    run: Run,
    results: Results,
    write: Callable[[Iterable[bytes]], None],
) -> None:
    earlier = _earlier_entries(request)
    by_form = {normal_form(place): place for place in earlier if not place.isascii()}

    def take(file: File) -> Tree | None:
        if not earlier:
            return None
        place = place_of(file.source)
        return earlier.pop(place if place in earlier else by_form.get(normal_form(place), ""), None)

    turtle = turtle_of(
        request.sources,
        request.plan,
        dispatcher,
        run,
        request.base,
        results.add,
        request.own_files,
        choice=request.choice,
        root=None if request.root is None else place_of(request.root),
        earlier=take,
    )
    if not turtle:
        return
    write(turtle)
    left_out = []
    for place, tree in earlier.items():
        shown = as_typed(place, request.sources)
        if not is_url(place) and os.path.lexists(place) and not os.path.isdir(place):
            left_out.append(shown)
        else:
            results.add(gone_file(shown, tree))
    if left_out:
        more = f" and {counted(len(left_out) - 1, 'other file')}" * (len(left_out) > 1)
        results.add(RunNote(f"the new description leaves out {left_out[0]}{more}; see --update"))


def _earlier_entries(request: DescribeRequest) -> dict[str, Tree]:
    """By where each file would be now."""
    if not request.replaced:
        return {}
    from adfmeta._check.updating import recorded_root
    from adfmeta._graph.description.contents import open_contents

    with suppress(AdfmetaError), open_contents(request.replaced, request.format) as old:
        root = default_root(request.sources)
        with suppress(AdfmetaError):
            root = recorded_root(request, old)
        return {place_of(member_path(root, name)): old.summary(name) for name in old.names()}
    return {}
