"""The listing's order and the merge, against sets."""

import os
import random
from types import SimpleNamespace

import pytest
from support import posix_only

from adfmeta._check.merge import merge
from adfmeta._files.listing import list_files
from adfmeta._files.names import normal_form, sort_key

PARTS = ["a", "a.b", "a-", "b", "\u00fc", "u\u0308", "\u212b", "\u00c5", "A\u030a"]


def some_names(chance, last=""):
    return {"/".join(chance.choices(PARTS, k=chance.randint(1, 3))) + last for _ in range(40)}


@pytest.mark.parametrize("seed", range(20))
def test_the_merge_pairs_equal_names_first_and_then_other_forms(seed):
    chance = random.Random(seed)
    left, right = some_names(chance), some_names(chance)
    sides = [[SimpleNamespace(name=n) for n in sorted(s, key=sort_key)] for s in (left, right)]
    pairs = [(a and a.name, b and b.name) for a, b in merge(*sides)]
    assert sorted(a for a, _ in pairs if a) == sorted(left)
    assert sorted(b for _, b in pairs if b) == sorted(right)
    assert {a for a, b in pairs if a == b} == left & right
    assert all(normal_form(a) == normal_form(b) for a, b in pairs if a and b)
    lonely = {normal_form(a) for a, b in pairs if not b}
    assert lonely.isdisjoint(normal_form(b) for a, b in pairs if not a)


@posix_only
@pytest.mark.parametrize("seed", range(3))
def test_a_listing_is_in_the_order_of_the_merge(tmp_path, seed):
    names = some_names(random.Random(seed), ".csv")
    for name in names:
        os.makedirs((tmp_path / name).parent, exist_ok=True)
        (tmp_path / name).touch()
    listed = [file.name for file in list_files([tmp_path])]
    assert sorted(listed) == sorted(names)
    assert listed == sorted(listed, key=sort_key)
