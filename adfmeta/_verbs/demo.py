"""`demo`: the main job from start to end, on a sample that it makes."""

import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from adfmeta._errors import AdfmetaError, Status
from adfmeta._graph.io.turtle import prefix_lines
from adfmeta._report.report import Report
from adfmeta._report.text import printable
from adfmeta._types import StrPath
from adfmeta._verbs.archive import Archive
from adfmeta._verbs.describe import describe
from adfmeta._verbs.validate import validate
from adfmeta._verbs.verify import verify

_FILES = ("run.h5", "run.ttl", "damaged.h5", "lab.ttl", "lab-rules.ttl", "archive", "archive.db")
_PREFIXES = "@prefix : <https://example.org/lab#> .\n" + prefix_lines("attr", "owl", "sh")
_ONTOLOGY = ':Absorbance owl:equivalentClass [ owl:onProperty attr:unit ; owl:hasValue "mAU" ] .'
_RULES = "[] sh:targetClass :Absorbance ; sh:property [ sh:path attr:cell_mm ; sh:minCount 1 ] ."


def demo(folder: StrPath | None = None) -> Report:
    """Print the main job step by step on a made-up file, an ontology at work, and an archive.

    Args:
        folder: Where to leave run.h5, run.ttl, damaged.h5, lab.ttl, lab-rules.ttl, the folder
            archive and its catalogue archive.db. Without it, they are deleted.

    Returns:
        The report on the damaged copy.

    Raises:
        AdfmetaError: One of those files exists already.
    """
    if folder is None:
        with tempfile.TemporaryDirectory(prefix="adfmeta-demo-") as scratch:
            report = _show(Path(scratch), lambda text: text.replace(scratch + os.sep, ""))
        print("\nTo keep these files, give a folder: adfmeta demo FOLDER")
        return report
    if taken := [name for name in _FILES if os.path.lexists(Path(folder, name))]:
        raise AdfmetaError(f"{Path(folder, taken[0])} exists already", "Name another folder.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    return _show(Path(folder), str)


def _show(folder: Path, shorten: Callable[[str], str]) -> Report:
    from adfmeta.engines._hdf5.sample import spoil_sample, write_sample

    def say(text: object) -> None:
        print("\n".join(map(printable, shorten(str(text)).split("\n"))), flush=True)

    run, graph, damaged, ontology, rules = (folder / name for name in _FILES[:5])
    write_sample(run)
    say(f"{run} is a made-up chromatography run.\n\n$ adfmeta describe {run} -o {graph}")
    say(f"root digest {describe(run, output=graph).report.files[0].digest}")
    say(f"\n$ adfmeta validate {graph}")
    say(validation := validate(graph))
    say(f"\n$ adfmeta verify {run} --against {graph}")
    say(before := verify(run, against=graph))
    shutil.copyfile(run, damaged)
    spoil_sample(damaged)
    say(f"\n{damaged} is a copy with one bit flipped and one attribute edited.")
    say(f"\n$ adfmeta verify {damaged} --against {graph}")
    say(after := verify(damaged, against=graph))
    for path, text in (ontology, _ONTOLOGY), (rules, _RULES):
        path.write_text(f"{_PREFIXES}\n{text}\n", "utf-8")
    say(f"\n{ontology} says what an absorbance is:\n  {_ONTOLOGY}")
    say(f"{rules} asks each for the length of its flow cell:\n  {_RULES}")
    say(f"\n$ adfmeta validate {run} --ontology {ontology} --shapes {rules}")
    say(by_rules := validate(run, ontology=ontology, shapes=rules))
    failures = {after.status, by_rules.status, _show_archive(run, damaged, say)}
    if not (validation and before and failures == {Status.DAMAGED}):
        raise AdfmetaError("the demo did not go as it should", "Please report the output above.")
    return after


def _show_archive(run: Path, damaged: Path, say: Callable[[object], None]) -> Status:
    """Returns the status of the audit that is to find damage."""
    top, archive = run.with_name("archive"), Archive(run.with_name("archive.db"), jobs=1)
    top.mkdir()
    for name in "monday.h5", "tuesday.h5":
        shutil.copyfile(run, top / name)
    say(f"\n{top} is a folder of two runs.\n\n$ adfmeta archive init {archive.path} {top}")
    say(archive.init(top))
    shutil.copyfile(damaged, top / "monday.h5")
    say(f"\nOne of them is damaged.\n\n$ adfmeta archive audit {archive.path} --all")
    say(found := archive.audit(all=True))
    shutil.copyfile(run, top / "monday.h5")
    say(f"\nThe damage stays open until it is restored.\n\n$ adfmeta archive audit {archive.path}")
    say(archive.audit())
    say(f"\n$ adfmeta archive status {archive.path}")
    say(archive.status())
    return found.status
