"""`adfmeta demo`."""

from typing import Annotated

from typer import Argument


def demo(
    folder: Annotated[
        str | None, Argument(metavar="[FOLDER]", help="Where to keep the sample files.")
    ] = None,
) -> None:
    """Show the main job from start to end on a sample, an ontology at work, and an archive.

    Example: adfmeta demo sample
    """
    from adfmeta._verbs.demo import demo as show

    show(folder)
