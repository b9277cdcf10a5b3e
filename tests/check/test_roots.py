"""The described folder's place is never guessed."""

import random
import shutil
from collections import Counter
from pathlib import Path

import pytest

import adfmeta

FOLDERS, FILES = ("data", "b"), ("x", "y")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, in_this_process):
    monkeypatch.chdir(tmp_path)


def write(top, files):
    shutil.rmtree(top, ignore_errors=True)
    top.mkdir(parents=True)
    for name, text in files.items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(text)


def random_name(chance):
    return "/".join([*chance.choices(FOLDERS, k=chance.randrange(3)), chance.choice(FILES)])


def changed(files, chance):
    files = dict(files)
    for step in range(chance.randrange(3)):
        name, other = chance.choice(sorted(files)), random_name(chance)
        match chance.choice(["overwrite", "copy over", "add", "remove", "move"]):
            case "overwrite":
                files[name] = f"overwritten {step}"
            case "copy over":
                files[name] = files[chance.choice(sorted(files))]
            case "add":
                files[other] = f"added {step}"
            case "remove" if len(files) > 1:
                del files[name]
            case "move":
                files[other] = files.pop(name)
    return files


def inside(files, part):
    return {n: text for n, text in files.items() if not part or f"{n}/".startswith(f"{part}/")}


@pytest.mark.slow
def test_on_random_trees_with_repeated_names_no_verdict_is_wrong(tmp_path):
    seen = Counter()
    for seed in range(100):
        chance = random.Random(seed)
        top = tmp_path / str(seed) / chance.choice(["x", "b"]) / "data"
        old = {random_name(chance): f"content {n}" for n in range(chance.randint(1, 7))}
        write(top, old)
        description = adfmeta.describe(top)
        if is_renamed := seed % 4 == 0:
            top = top.rename(top.with_name(chance.choice(["new", "b"])))
        write(top, new := changed(old, chance))
        for part in sorted({p.relative_to(top).as_posix() for p in top.rglob("*")} | {""}):
            was, now = inside(old, part), inside(new, part)
            status = adfmeta.verify(top / part, against=description).status
            case = seed, part, old, new
            if was == now:
                assert status != "damaged", case
            elif was:
                assert status != "intact", case
            else:  # all new, but it may be a copy of something that was described
                assert status != "intact" or set(now.values()) <= set(old.values()), case
                assert status != "damaged" or (top / part).is_dir(), case
            if was:
                told = adfmeta.verify(top / part, against=description, root=top).status
                assert told == ("intact" if was == now else "damaged"), case
                seen[str(status)] += not is_renamed
    assert seen["unverifiable"] < seen.total() / 20 < min(seen["intact"], seen["damaged"])


def test_a_whole_copy_and_a_part_of_one_verify_under_any_name():
    write(Path("archive"), {"t.csv": "1", "2025/t.csv": "2", "2025/u.csv": "3", "2025/v.csv": "4"})
    description = adfmeta.describe("archive")
    shutil.copytree("archive", "mnt/archive/restored")
    shutil.copytree("archive", "mnt/renamed")
    shutil.copytree("archive/2025", "usb/2025")
    for part in "mnt/archive/restored", "mnt/renamed/2025", "mnt/renamed/2025/t.csv", "usb/2025":
        assert adfmeta.verify(part, against=description)


def test_a_renamed_copy_verifies_below_a_folder_that_has_the_old_name():
    write(Path("data"), {name: name for name in "abcd"})
    description = adfmeta.describe("data")
    copy = shutil.copytree("data", Path("mnt/data/backup"))
    assert adfmeta.verify(copy / "a", against=description)
    (copy / "a").unlink()
    assert adfmeta.verify(copy, against=description).status == "damaged"


def test_a_folder_without_any_evidence_is_not_taken_for_the_described_one():
    write(Path("archive"), {"t.csv": "1", "2025/u.csv": "2"})
    description = adfmeta.describe("archive")
    part = shutil.copytree("archive/2025", "usb/last-year")
    assert adfmeta.verify(part, against=description).status == "unverifiable"
    assert adfmeta.verify(part, against=description, root=part).status == "damaged"
    write(Path("archive"), {})
    assert adfmeta.verify("archive", against=description).status == "damaged"


def test_where_two_places_fit_the_user_must_say_which():
    write(Path("C"), {"C/x.csv": "1", "y.csv": "2"})
    description = adfmeta.describe("C")
    write(Path("C"), {"x.csv": "1"})
    report = adfmeta.verify("C", against=description)
    assert report.status == "unverifiable" and "--root" in report.findings[0].message
    assert adfmeta.verify("C", against=description, root="C").status == "damaged"
    assert adfmeta.verify("C", against=description, root=".").status == "intact"
    Path("other").mkdir()
    with pytest.raises(adfmeta.AdfmetaError, match="is not in"):
        adfmeta.verify("C", against=description, root="other")
