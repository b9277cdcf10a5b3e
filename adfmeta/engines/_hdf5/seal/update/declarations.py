"""What a user has declared to have changed since a file was sealed."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from h5py import h5d

from adfmeta._digest.grid import Region, hull, region_text
from adfmeta._digest.selection import parse_selection
from adfmeta._digest.tree import child_path, is_within, last_name, parent_path
from adfmeta._errors import AdfmetaError
from adfmeta.engines._hdf5.encoding.external_data import keeps_data_elsewhere
from adfmeta.engines._hdf5.file.links import CHECK_SUMS, open_at, through_soft_links
from adfmeta.engines._hdf5.file.open import Opened

_LISTED_REGIONS = 100  # of one dataset; the box around them stands for more


@dataclass
class Declaration:
    """What may differ in one object.

    `whole` is a path given alone: it may have been added, removed, replaced or resized, and
    any of its attributes changed. Its values are declared by `regions` only.
    """

    whole: bool = False
    resized: bool = False
    relinked: bool = False  # known to have been created or deleted, perhaps both
    attributes: set[str] = field(default_factory=set)
    regions: list[Region] = field(default_factory=list)

    def add(self, other: "Declaration") -> None:
        """Take in what `other` declares of the same object."""
        self.whole |= other.whole
        self.resized |= other.resized
        self.attributes |= other.attributes
        self.regions += other.regions


def as_selections(changes: dict[str, Declaration]) -> tuple[str, ...]:
    """The changes of an edit, as --changed would declare them."""
    selections = []
    for path, change in sorted(changes.items()):
        if change.relinked or change.resized or change.attributes:
            selections.append(path)
        regions = sorted({r for r in change.regions if all(start < stop for start, stop in r)})
        if len(regions) > _LISTED_REGIONS:
            regions = [hull(regions)]
        selections += [path + (region_text(region) if region else "[...]") for region in regions]
    return tuple(selections)


def declared(file: Opened, selections: Iterable[str]) -> dict[str, Declaration]:
    """By path, what the `selections` of --changed declare. Raises AdfmetaError for a wrong one."""
    changes: dict[str, Declaration] = {}
    for text in selections:
        selection = parse_selection(text, lambda path: open_at(file.root, path) is not None)
        if is_within(selection.path, CHECK_SUMS):
            raise AdfmetaError(f"{selection.path} is part of the seal", "Name the data itself.")
        if selection.key is None:
            _, group = through_soft_links(file.root, parent_path(selection.path))
            path = child_path(group, last_name(selection.path))
            changes.setdefault(path, Declaration()).whole = True
            continue
        _, path = through_soft_links(file.root, selection.path)
        dataset = open_at(file.root, path)
        if not isinstance(dataset, h5d.DatasetID) or keeps_data_elsewhere(
            dataset.get_create_plist()
        ):
            raise AdfmetaError(
                f"{path} is no dataset with its data in this file", "Give its path alone."
            )
        region = selection.region(dataset.shape)
        has_steps = any(isinstance(i, slice) and i.step not in (None, 1) for i in selection.key)
        if has_steps or any(start == stop for start, stop in region):
            raise AdfmetaError(
                f"{text} is not one box of elements in a dataset of shape {dataset.shape}",
                "Give ranges inside the dataset, without steps.",
            )
        changes.setdefault(path, Declaration()).regions.append(region)
    return changes
