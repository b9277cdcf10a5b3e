"""What a file shows its readers and no digest covers, so that a result can name it."""

from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from adfmeta._digest.tree import Kind, Node
from adfmeta._errors import Json

_NAMED_IN_NOTES = 10
STORED_SUM = "stored sum"  # the kind of a sum in the file that cannot be checked


class Uncovered(NamedTuple):
    """The object at `path` leads to `target`, in `files`. Of these, `missing` do not exist."""

    path: str
    kind: str
    target: str = ""
    files: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()

    @property
    def is_link(self) -> bool:
        """Whether the file as a whole is a symbolic link."""
        return self.kind == Kind.SYMLINK

    def to_dict(self) -> dict[str, Json]:
        """The part as `--json` prints it."""
        files, missing = list(self.files), list(self.missing)
        return {"path": self.path, "kind": self.kind, "files": files, "missing": missing}

    def __str__(self) -> str:
        if self == USER_BLOCK:
            return "its user block is not covered; a new description would cover it"
        if self.kind == STORED_SUM:
            return f"{self.path}: the sum that it stores for {self.target} was not checked"
        lost = f"; missing: {some_of(self.missing)}" if self.missing else ""
        if self.is_link:
            return f"it is a link to {self.target}, which is missing"
        if self.kind == Kind.EXTERNAL_LINK:
            return f"{self.path}: it links to {self.target}, which is not covered{lost}"
        place = self.target or some_of(self.files)
        return f"{self.path}: its data lives elsewhere ({place}) and is not covered{lost}"


USER_BLOCK = Uncovered("/", "user block")


def uncovered_in(nodes: Iterable[Node], missing: Collection[str]) -> list[Uncovered]:
    """A virtual dataset that maps only its own file is covered by the datasets that it maps."""
    found = []
    for node in nodes:
        files = (node.target or "",) if node.kind is Kind.SYMLINK else node.other_files
        if files:
            kind = str(node.kind)
            if node.kind is Kind.DATASET:
                kind = "virtual dataset" if "::" in (node.target or "") else "external storage"
            lost = tuple(file for file in files if file in missing)
            found.append(Uncovered(node.path, kind, node.target or "", files, lost))
    return found


def notes_on(parts: Sequence[Uncovered]) -> list[str]:
    """One note for each of the first parts, those with a missing file before the others."""
    parts = [part for part in parts if part.missing or not part.is_link]
    first = sorted(parts, key=lambda part: not part.missing)[:_NAMED_IN_NOTES]
    rest = len(parts) - len(first)
    return [*map(str, first), *[f"{rest:,} more parts are not covered; see the JSON"] * (rest > 0)]


def some_of(texts: Iterable[str]) -> str:
    """The first few of `texts`, each once, and how many more there are."""
    names = list(dict.fromkeys(texts))
    rest = len(names) - _NAMED_IN_NOTES
    return ", ".join(names[:_NAMED_IN_NOTES]) + (f" and {rest:,} more" if rest > 0 else "")
