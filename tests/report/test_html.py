"""The HTML page and the views for Jupyter, read back as a browser would."""

import json
import random
import re
import shutil
from html.parser import HTMLParser
from pathlib import Path
from xml.etree.ElementTree import TreeBuilder

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import run

import adfmeta
from adfmeta import AdfmetaError, FileReport, Finding, Report, Status
from adfmeta._digest.compare import compare
from adfmeta._digest.outcome import outcome_of
from adfmeta._digest.tree import Kind, Node, Tree
from adfmeta._report.block_map import LOOKS
from adfmeta._report.html import check_page_path
from benchmarks.pages import CHROMIUM, chromium, many_blocks, many_datasets

MARKUP = "<img src=x onerror=alert(1)>\"'&amp;{{7*7}}<!--"
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")


class Page(HTMLParser):
    """Also fails on any tag that is not closed in order."""

    def __init__(self, source):
        super().__init__()
        self.source, self._builder, self._open = source, TreeBuilder(), []
        self.feed(source)
        assert not self._open
        self.root = self._builder.close()
        self.text = text_of(self.root)

    def handle_starttag(self, tag, attributes):
        self._builder.start(tag, {name: value or "" for name, value in attributes})
        self._open.append(tag)
        if tag in ("meta", "br"):
            self.handle_endtag(tag)

    def handle_endtag(self, tag):
        assert self._open.pop() == tag
        self._builder.end(tag)
        self._builder.data(" " * (tag in ("dt", "dd", "td", "div")))

    def handle_data(self, data):
        self._builder.data(data)

    @property
    def verdict(self):
        return self.root.find(".//h1").text

    @property
    def rows(self):
        """Each name in the tree with its verdict."""
        found = [row for row in self.root.iter() if row.find("em") is not None]
        return {text_of(row.find("b")): row.find("em").text for row in found}

    @property
    def unfolded(self):
        return [text_of(b) for b in self.root.findall(".//details[@open]/summary/b")]

    @property
    def legend(self):
        counts = self.root.findall(".//figcaption/span/b")
        return {b.tail.strip(): int(b.text.replace(",", "")) for b in counts}

    @property
    def tips(self):
        return [title.text for title in self.root.findall(".//path/title")]


def text_of(element):
    return " ".join("".join(element.itertext()).split())


@pytest.fixture(autouse=True)
def _in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def page_of(report):
    report.write_html("page.html")
    assert Path("page.html").stat().st_size < 5_000_000
    return Page(Path("page.html").read_text(encoding="utf-8"))


@pytest.fixture
def described():
    with h5py.File("run.h5", "w") as file:
        values = np.arange(2400.0).reshape(40, 60)
        options = {"chunks": (10, 20), "maxshape": (None, None), "fletcher32": True}
        file.create_dataset("detector/image", data=values, **options)
        file["detector/time"], file["pump/pressure"] = np.arange(5), np.arange(7)
        file["views/alias"] = file["detector/image"]
    return adfmeta.describe("run.h5", block_shape=(10, 20))


def spoil(*place):
    with h5py.File("run.h5", "r+") as file:
        file["detector/image"][place] = -1


def test_damage_is_shown_in_order_and_in_its_place(described):
    spoil(25, 45)
    page = page_of(adfmeta.verify("run.h5", against=described))
    assert page.verdict == "Damaged"
    marks = ["Checked", "Not checked", "Algorithm sha256", " UTC", adfmeta.__version__, "File tree"]
    places = [page.text.index(mark) for mark in marks]
    assert places == sorted(places)
    assert page.rows == {
        **dict.fromkeys(["/", "detector", "views"], "findings inside"),
        **dict.fromkeys(["time", "pump", "pressure"], "intact"),
        "image": "damaged",
        "alias": "differs through a hard link",
    }
    assert page.unfolded == ["/", "detector"]
    assert page.legend == {"changed": 1, "intact": 11}
    assert page.tips == ["[20:30,40:60]: changed"]
    (link,) = page.root.iter("a")
    assert "/detector/image" in text_of(page.root.find(f".//*[@id='{link.get('href')[1:]}']"))


def test_the_damaged_cell_lies_between_its_ticks(described):
    spoil(25, 45)
    svg = page_of(adfmeta.verify("run.h5", against=described)).root.find(".//figure/svg")
    x, y, width, height = map(int, re.findall(r"\d+", svg.find("path").get("d"))[:4])
    top = {int(t.get("x")): t.text for t in svg.find("g[@text-anchor='middle']")}
    left = {int(t.get("y")) - 4: t.text for t in svg.find("g[@text-anchor='end']")}
    assert (left[y], left[y + height], top[x], top[x + width]) == ("20", "30", "40", "60")


def test_an_intact_file(described):
    page = page_of(adfmeta.verify("run.h5", against=described))
    assert page.verdict == "Intact" and "Bytes The same as recorded" in page.text
    page = page_of(adfmeta.verify("run.h5", against=described, deep=True))
    assert (page.verdict, set(page.rows.values()), page.unfolded) == ("Intact", {"intact"}, ["/"])
    assert page.text.count(described.report.files[0].digest) == 2


@pytest.mark.parametrize("sealed", [False, True])
def test_what_was_not_read_is_never_shown_as_intact(described, sealed):
    if sealed:
        adfmeta.seal("run.h5", block_shape=(10, 20))
    spoil(25, 45)

    def only(selection):
        against = None if sealed else described
        return page_of(adfmeta.verify("run.h5", against=against, only=selection))

    page = only("/detector/image[0:10,:]")
    assert page.verdict == "Intact, as far as checked"
    assert "Not checked Everything outside the selection" in page.text
    assert "intact" not in page.rows.values()
    assert (page.rows["image"], page.rows["time"]) == ("checked in part", "not checked")
    assert only("/detector/image[20:30,:]").legend == {"changed": 1, "not confirmed": 11}
    assert "intact" not in only("/views/alias[0:10,:]").rows.values()
    rows = only("/pump").rows
    assert {name for name in rows if rows[name] == "intact"} == {"pump", "pressure"}


def test_sums_that_another_program_stored(described):
    adfmeta.seal("run.h5", block_shape=(10, 20))
    with h5py.File("run.h5", "r+") as file:
        holders = [file, file["check-sums"]]
        file["check-sums"].visititems(lambda _, holder: holders.append(holder))
        for holder in holders:
            for name in [name for name in holder.attrs if "adfmeta" in name.lower()]:
                del holder.attrs[name]
    page = page_of(adfmeta.verify("run.h5"))
    assert "against the sums in it" in page.text
    assert set(page.rows.values()) == {"intact"}
    spoil(25, 45)
    page = page_of(adfmeta.verify("run.h5"))
    assert (page.rows["image"], page.rows["time"]) == ("damaged", "intact")
    assert page.rows["alias"] != "intact"
    assert page.legend == {"changed": 1, "intact": 11}
    assert "intact" not in page_of(adfmeta.verify("run.h5", only="/pump")).rows.values()


def test_values_that_were_not_compared_are_not_intact(described):
    page = page_of(adfmeta.diff(described, adfmeta.describe("run.h5", algorithm="md5")))
    assert page.verdict == "Unverifiable"
    assert "intact" not in page.rows.values()
    page = page_of(adfmeta.diff(described, adfmeta.describe("run.h5", block_shape=(5, 5))))
    assert (page.rows["image"], page.legend) == ("unverifiable", {})


def test_data_in_other_files_is_not_intact():
    with h5py.File("run.h5", "w") as file:
        file.create_dataset("outside", (4,), "u1", external=[("raw.bin", 0, 4)])
    for deep in False, True:
        page = page_of(adfmeta.verify("run.h5", against=adfmeta.describe("run.h5"), deep=deep))
        assert page.verdict == "Intact, as far as checked"
        assert "/outside (external storage), in raw.bin; missing: raw.bin" in page.text
    assert page.rows["outside"] == "mapping checked, data not"


def test_what_was_tolerated_is_neither_damage_nor_intact(described):
    adfmeta.seal(shutil.copy("run.h5", "old.h5"), block_shape=(10, 20))
    with h5py.File("run.h5", "r+") as file:
        file["detector/image"][0, 0] += 0.25
    page = page_of(adfmeta.diff("old.h5", "run.h5", atol=0.5))
    assert page.verdict == "Intact, as far as checked" and "damage" not in str(page.rows)
    assert page.rows["image"] == page.rows["alias"] == "differences ignored"
    spoil(25, 45)
    page = page_of(adfmeta.diff("old.h5", "run.h5", atol=0.5))
    assert page.legend == {"changed": 1, "within the tolerance": 1, "intact": 10}
    assert page.rows["alias"] == "differs through a hard link"


def test_corrupt_chunks_are_on_the_map(described):
    spoil(0, 0)
    with h5py.File("run.h5") as file:
        offset = file["detector/image"].id.get_chunk_info_by_coord((30, 20)).byte_offset
    with open("run.h5", "r+b") as stream:
        stream.seek(offset)
        stream.write(b"rot")
    page = page_of(adfmeta.verify("run.h5", against=described))
    assert page.legend == {"changed": 1, "corrupt": 1, "intact": 10}
    assert page.tips == ["[0:10,0:20]: changed", "[30:40,20:40]: corrupt"]
    assert "What could not be read or compared: see 1 finding" in page.text


def test_each_state_has_its_own_mark():
    assert len({look.mark for look in LOOKS.values()}) == len(LOOKS)
    report = many_blocks((4,), [])
    report.files[0].findings += [
        Finding("unreadable", "/cube", "no", region=((0, 100),)),
        Finding("stored-sum", "/cube", "no", region=((200, 400),)),
    ]
    assert page_of(report).legend == {
        "unreadable": 1,
        "in the range of damaged sums": 2,
        "intact": 1,
    }


@pytest.mark.parametrize(
    ("shape", "legend"),
    [
        ((55, 60), {"changed": 1, "intact": 11, "resized, so not compared": 6}),
        ((25, 70), {"changed": 1, "intact": 5, "resized, so not compared": 10}),
        ((0, 60), {"resized, so not compared": 12}),
    ],
)
def test_a_resized_dataset(described, shape, legend):
    spoil(0, 0)
    with h5py.File("run.h5", "r+") as file:
        file["detector/image"].resize(shape)
    assert page_of(adfmeta.verify("run.h5", against=described)).legend == legend


def test_missing_and_added_groups(described):
    with h5py.File("run.h5", "r+") as file:
        del file["pump"]
        file["oven/heat"] = 1
    rows = page_of(adfmeta.verify("run.h5", against=described)).rows
    assert (rows["pump"], rows["pressure"]) == ("missing", "missing with its group")
    assert (rows["oven"], rows["heat"]) == ("added", "added with its group")


@pytest.mark.slow
@settings(max_examples=60)
@given(st.lists(st.sampled_from([1, 1, 2, 3, 25, 49, 700]), min_size=1, max_size=6), st.data())
def test_the_map_points_at_the_damage_in_any_rank(counts, data):
    while np.prod(counts) > 20_000:
        counts.pop()
    total = int(np.prod(counts))
    damaged = data.draw(st.sets(st.integers(0, total - 1), min_size=1, max_size=4))
    page = Page(many_blocks(tuple(counts), damaged)._repr_html_())
    assert (page.legend["changed"], sum(page.legend.values())) == (len(damaged), total)
    boxes = [np.array(re.findall(r"(\d+):(\d+)", tip), int) for tip in page.tips]
    corners = [100 * np.array(np.unravel_index(index, counts)) for index in damaged]
    holds = np.array(
        [[(b[:, 0] <= c).all() and (c < b[:, 1]).all() for c in corners] for b in boxes]
    )
    assert (holds.sum(axis=0) == 1).all() and holds.any(axis=1).all()


@pytest.mark.slow
def test_a_folder():
    Path("lab").mkdir()
    for name in "kept", "lost", "moved", "edited":
        Path("lab", name).write_text(name)
    description = adfmeta.describe("lab")
    Path("lab/lost").unlink()
    Path("lab/moved").rename("lab/here")
    Path("lab/edited").write_text("other")
    Path("lab/new").write_text("new")
    page = page_of(adfmeta.verify("lab", against=description))
    lines = {text_of(row[1]): text_of(row) for row in page.root.iter("tr")}
    words = {"lost": "missing", "here": "from moved", "new": "added", "edited": "bytes changed"}
    for name, word in {**words, "kept": "intact"}.items():
        assert word in lines[f"lab/{name}"]
    assert "5 files: 1 intact, 4 damaged" in page.text


def test_files_without_trees():
    findings = [Finding("corrupt", "/blocks/3", "its MD5 differs", region=((0, 9),))]
    page = page_of(Report([FileReport("a.asdf", findings, checked="the MD5 of 4 blocks")]))
    assert "its MD5 differs" in text_of(page.root.find(".//article")) and not page.rows
    unread = FileReport("b.h5", [Finding("input", "/", "no such file", status=Status.ERROR)])
    assert "Checked Nothing Not checked The file's content" in page_of(Report([unread])).text
    assert page_of(Report()).verdict == "Unverifiable"
    page = page_of(Report([FileReport("a.h5", checked="all")], skipped=["notes.txt"]))
    assert page.verdict == "Intact, as far as checked" and "notes.txt not checked" in page.text


def odd_names():
    with h5py.File(f"{MARKUP}.h5", "w") as file:
        for name in MARKUP, b"caf\xe9", "left\u202eright\n", "long" * 10_000:
            file[name] = np.arange(3)
        file["link"] = h5py.SoftLink("/</style></title><script>alert(1)</script>")
    description = adfmeta.describe(f"{MARKUP}.h5")
    with h5py.File(f"{MARKUP}.h5", "r+") as file:
        file[b"caf\xe9"][0] = file["long" * 10_000][0] = 9
        file[MARKUP].attrs[MARKUP] = 1
    return adfmeta.verify(f"{MARKUP}.h5", against=description), description


def test_names_stay_text():
    report, description = odd_names()
    page = page_of(report)
    assert {MARKUP, r"caf\xe9", r"left\u202eright\n"} < page.rows.keys()
    assert "characters left out" in page.text
    for view in page, Page(report._repr_html_()), Page(description._repr_html_()):
        assert f"{MARKUP}.h5" in view.text
        assert not {"img", "script"} & {element.tag for element in view.root.iter()}


def deeply_nested():
    def tree(digest):
        paths = ["/g" * depth or "/" for depth in range(2000)]
        return Tree("", "", "md5", {path: Node(path, Kind.GROUP, digest) for path in paths})

    old, new = tree(b"1"), tree(b"2")
    return Report([outcome_of(new, compare(old, new), old).report("deep.h5")])


def test_deep_nesting_is_flattened():
    page = page_of(deeply_nested())
    assert len(page.unfolded) == 11
    assert len(page.root.findall(".//p[@class='damaged']")) == 1


@pytest.mark.slow
@pytest.mark.parametrize("damaged", [[12_345], range(20_000)], ids=["one", "all"])
def test_twenty_thousand_datasets(damaged):
    page = page_of(many_datasets(20_000, damaged))
    named = {name for name, verdict in page.rows.items() if verdict == "damaged"}
    assert named == {f"scan-{number:05}" for number in damaged}
    cards = len(page.root.findall(".//article"))
    assert cards == len(damaged) or f"findings of {len(damaged) - cards:,} more obj" in page.text


@pytest.mark.slow
def test_a_million_blocks_are_all_counted():
    damaged = random.Random(1).sample(range(1_000_000), 30_000)
    page = page_of(many_blocks((1000, 1000), damaged))
    assert page.legend == {"changed": 30_000, "intact": 970_000}


def crowded():
    """Too much of everything, in names that grow when they are escaped."""
    damaged = many_blocks((24, 48), range(0, 1152, 2)).files[0]
    files = [FileReport(f"{n}" + "&" * 300, checked="all") for n in range(3000)]
    files += [
        FileReport(f"bad-{n}", damaged.findings, notes=["<" * 400] * 30, _outcome=damaged._outcome)
        for n in range(210)
    ]
    return Report(files)


@pytest.mark.slow
def test_too_much_of_everything_is_cut_and_counted():
    report = crowded()
    page = page_of(report)
    assert "3,210 files: 3,000 intact, 210 damaged" in page.text
    sections = len(page.root.findall(".//section"))
    assert sections and f"the details of {210 - sections} more files" in page.text
    fragment = report._repr_html_()
    assert len(fragment.encode()) <= 200_000
    assert "bad-0" in fragment and "more files in" in fragment


def test_views_for_jupyter_keep_to_themselves(described):
    spoil(25, 45)
    view = Page(adfmeta.verify("run.h5", against=described)._repr_html_())
    assert "damaged run.h5" in view.text and view.tips == ["[20:30,40:60]: changed"]
    description = Page(described._repr_html_())
    assert described.report.files[0].digest in description.text
    assert "intact" not in description.text
    for element in [*view.root.iter(), *description.root.iter()]:
        assert element.tag not in ("style", "script", "link") and not element.get("id")
        style = element.get("style", "")
        assert ("color:" in style) == ("background:" in style)  # else it fails in some theme


@pytest.mark.parametrize("name", ["run.h5", "block.h5", "notes.html", "empty.h5"])
def test_no_data_is_replaced(described, name):
    h5py.File("block.h5", "w", userblock_size=512).close()
    with open("block.h5", "r+b") as stream:
        stream.write(b"<!DOCTYPE html><html></html>".ljust(512))
    Path("notes.html").write_text("my notes on <html>")
    Path("empty.h5").touch()
    before = Path(name).read_bytes()
    with pytest.raises(AdfmetaError, match="so it is kept"):
        Report().write_html(name)
    assert Path(name).read_bytes() == before


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (".", "is a folder"),
        ("new/", "is a folder"),
        ("no/a.html", "not exist"),
        ("", "a file name"),
    ],
)
def test_unusable_outputs(name, cause):
    with pytest.raises(AdfmetaError, match=cause):
        check_page_path(name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_page_is_replaced(encoding):
    Path("page.html").write_text("\r\n<!-- saved -->\r\n<HTML></HTML>", encoding=encoding)
    assert page_of(Report()).verdict == page_of(Report()).verdict == "Unverifiable"


@pytest.mark.slow
def test_the_commands(described):
    shutil.copy("run.h5", "old.h5")
    described.write("run.ttl")
    spoil(25, 45)
    for words in ["verify", "run.h5", "--against", "run.ttl"], ["diff", "old.h5", "run.h5"]:
        assert run(*words, "--html", f"{words[0]}.html").returncode == 1
        assert Page(Path(f"{words[0]}.html").read_text("utf-8")).legend["changed"] == 1
    done = run("verify", "--html", "old.h5", "run.h5")
    assert (done.returncode, done.stdout) == (2, "") and h5py.is_hdf5("old.h5")


PROBE = """<script>onload = () => document.body.textContent = JSON.stringify({
    text: document.body.innerText,
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
    fetched: performance.getEntriesByType("resource").length,
    foreign: document.querySelectorAll("img, script, link, iframe").length - 1,
    rows: [...document.querySelectorAll(".tree em")].filter(e => e.checkVisibility()).length,
    clipped: [...document.querySelectorAll("svg text")].filter(text => {
        const inner = text.getBoundingClientRect();
        const outer = text.closest("svg").getBoundingClientRect();
        return inner.left < outer.left - 1 || inner.right > outer.right + 1
            || inner.top < outer.top - 1 || inner.bottom > outer.bottom + 1;
    }).length,
})</script>"""


def in_chromium(report):
    """Measured by a script, for which the page's own ban on scripts and requests is lifted."""
    report.write_html("page.html")
    source, bans = re.subn("<meta http-equiv.*>", "", Path("page.html").read_text("utf-8"))
    assert bans == 1
    Path("probe.html").write_text(source.replace("</body>", PROBE + "</body>"), "utf-8")
    dom = chromium(Path("probe.html"), "--dump-dom", "--window-size=600,900")
    seen = json.loads(Page(dom).root.find("body").text)
    assert [seen[key] for key in ("overflow", "fetched", "foreign", "clipped")] == [0] * 4
    return seen


@pytest.mark.slow
@needs_chromium
def test_chromium_shows_names_as_text_and_prints():
    report = odd_names()[0]
    report.files += [*deeply_nested().files, *many_blocks((30, 5000), [77]).files]
    text = in_chromium(report)["text"]
    assert "Damaged" in text[:20] and f"{MARKUP}.h5" in text and "[0:100,7700:7800]" in text
    chromium(Path("page.html"), f"--print-to-pdf={Path('page.pdf').resolve()}")
    assert 1 <= len(re.findall(rb"/Type /Page\b", Path("page.pdf").read_bytes())) <= 8


@pytest.mark.slow
@needs_chromium
def test_chromium_lays_out_only_the_way_to_the_damage():
    seen = in_chromium(many_datasets(20_000, [12_345]))
    assert seen["rows"] == 2
    assert "scan-12345" in seen["text"] and "19,999 more members without findings" in seen["text"]
