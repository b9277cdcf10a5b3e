"""The manual is true: its examples, links and tables. CONTRIBUTING.md has the examples' rules."""

import ast
import doctest
import inspect
import os
import re
import shutil
import subprocess
from functools import partial

import pytest
from support import ADFMETA, ROOT, posix_only

import adfmeta
from adfmeta import _limits
from adfmeta._cli.app import COMMANDS, _program
from adfmeta._digest.findings import FindingKind

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
EXAMPLE = re.compile(r"^```(console|pycon|python)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"^\$ ((?:[^'\n]|'[^']*')*)\n((?:(?!\$ ).*\n)*)", re.MULTILINE)


def text_of(page):
    return page.read_text(encoding="utf-8")


def rows_of(page, heading):
    """The cells of each table's rows under a heading, without the tables' heads."""
    section = text_of(DOCS / page).split(f"\n## {heading}\n")[1].split("\n## ")[0]
    rows = re.findall(r"^\| (.*)\|\n(?!\|-)", section, re.MULTILINE)
    assert rows
    return [[cell.strip() for cell in row.split("|")] for row in rows]


def names_in(text):
    return re.findall(r"`([^`]+)`", text)


def shows(expected, printed):
    pattern = "".join(
        r"(?:.*\n)*" if line == "…" else ".*".join(map(re.escape, line.split("…"))) + "\n"
        for line in expected.splitlines()
    )
    return bool(re.fullmatch(pattern, printed))


def test_only_an_ellipsis_stands_for_other_output():
    assert shows("a…d\n…\nz\n", "abcd\n1\n2\nz\n") and shows("", "")
    assert not shows("a…d\n", "ab\ncd\n")
    assert not shows("path\n/x\n", "path\n")
    assert not shows("a\n…\n[exit 1]\n", "a\nb\n")
    assert not shows("", "a\n")


def run_shell(command):
    done = subprocess.run(
        ["bash", "-o", "pipefail", "-c", command],
        env={**os.environ, "PATH": f"{ADFMETA.parent}{os.pathsep}{os.environ['PATH']}"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    print(done.stdout, end=f"[exit {done.returncode}]\n" if done.returncode else "")


def steps_of(page):
    """Each example's code, what it should print, and a function that runs it."""
    names = {}
    for language, block in EXAMPLE.findall(text_of(page)):
        if language == "console":
            assert not COMMAND.sub("", block)
            for command, expected in COMMAND.findall(block):
                yield command, expected, partial(run_shell, command)
        elif language == "pycon":
            for example in doctest.DocTestParser().get_examples(block):
                code = compile(example.source, page.name, "single")
                yield example.source, example.want, partial(exec, code, names)
        else:
            yield block, "", partial(exec, block, names)


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    adfmeta.demo(folder := tmp_path_factory.mktemp("demo"))
    return folder


@posix_only
@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(text_of(page))], ids=lambda page: page.name
)
def test_examples_print_what_the_page_shows(page, demo, tmp_path, monkeypatch, capsys):
    if "ssh-keygen -" in text_of(page) and not shutil.which("ssh-keygen"):
        pytest.skip("ssh-keygen is not installed")
    monkeypatch.chdir(shutil.copytree(demo, tmp_path / "here"))
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")  # so that output and errors keep their order
    wrong = []
    for code, expected, run in steps_of(page):
        capsys.readouterr()
        run()
        if not shows(expected, printed := capsys.readouterr().out):
            wrong.append(f"{code}\n--- the page shows\n{expected}--- but it prints\n{printed}")
    if wrong:
        pytest.fail("\n".join(wrong), pytrace=False)


def assert_leads_somewhere(page, anchor):
    assert page.exists()
    if anchor:
        titles = re.findall(r"^#+ (.*)", text_of(page).lower(), re.MULTILINE)
        assert anchor in {re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles}


@pytest.mark.parametrize(
    "page", [*PAGES, *sorted(ROOT.glob("notebooks/*.ipynb"))], ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", text_of(page))
    for target, anchor in re.findall(r'(?:\]\(|<img src=")(?!https?:)([^)#"]*)#?([^)"]*)', prose):
        assert_leads_somewhere(page.parent / target if target else page, anchor)


def test_the_sources_name_pages_that_exist():
    for folder in "adfmeta", "benchmarks", "ontologies", "profiles", "shapes", "tests":
        for source in *(ROOT / folder).rglob("*.py"), *(ROOT / folder).glob("*.ttl"):
            for page, anchor in re.findall(r"docs/([\w-]+\.md)#?([\w-]*)", text_of(source)):
                assert_leads_somewhere(DOCS / page, anchor)


def test_the_readme_links_each_page():
    contents = text_of(ROOT / "README.md").split("## Manual")[1]
    assert set(re.findall(r"\(docs/(.*?)\)", contents)) == {page.name for page in DOCS.glob("*.md")}


def test_the_table_of_kinds_has_just_those_of_the_source():
    listed = [
        kind for row in rows_of("commands.md", "Kinds of finding") for kind in names_in(row[0])
    ]
    source = "".join(map(text_of, (ROOT / "adfmeta").rglob("*.py")))
    named = {FindingKind[name] for name in re.findall(r"FindingKind\.([A-Z_]+)", source)}
    spelled = re.findall(r'(?:[fF]inding|Violation)\(\s*"([a-z-]+)"', source)
    assert {*FindingKind, *spelled} <= set(listed)
    assert len(listed) == len(set(listed))
    assert [kind for kind in listed if kind not in named and f'"{kind}"' not in source] == []


def test_the_table_of_limits_has_their_values():
    units, listed = {"": 1, "KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30}, {}
    for _, values, names in rows_of("limits.md", "Limits"):
        for name, value in zip(names_in(names), values.split("; "), strict=True):
            number, _, unit = value.replace(",", "").partition(" ")
            listed[name] = float(number) * units[unit]
    limits = vars(_limits)
    assert listed == {name: limits[name] for name in limits if name in listed or "MAX_" in name}


def options_of(command):
    members = getattr(command, "commands", {}).values()
    return {name for each in (command, *members) for option in each.params for name in option.opts}


def test_the_tables_of_commands_and_shared_options():
    commands = _program(list(COMMANDS)).commands
    introduction = text_of(DOCS / "commands.md").split("\n## ")[0]
    assert set(commands) <= set(names_in(introduction))
    for options, listed, _ in rows_of("commands.md", "Shared options"):
        wanted = set(names_in(options))
        having = {name for name, command in commands.items() if wanted <= options_of(command)}
        assert set(listed.split(", ")) == having, options


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_options_in_the_text_exist(page):
    known = set().union(*map(options_of, _program(list(COMMANDS)).commands.values()))
    of_other_programs = {"--as-needed", "--base64", "--help", "--write"}
    assert set(re.findall(r"`(--[\w-]+)", text_of(page))) <= known | of_other_programs


def test_the_python_page_names_real_arguments_and_members():
    for name, arguments in re.findall(r"`(\w+)\((.*?)\)`", text_of(DOCS / "python.md")):
        function = getattr(adfmeta, name, None) or getattr(adfmeta.hdt, name)
        given = re.findall(r"(?:^|, )\*?(\w+)", arguments)
        assert set(given) <= set(inspect.signature(function).parameters), name
    for name, members in rows_of("python.md", "Results"):
        result = getattr(adfmeta, name.strip("`"))
        for member in names_in(members):
            is_field = re.search(rf"(self\.|    ){member}\b", inspect.getsource(result))
            assert is_field or hasattr(result, member), (name, member)


PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (adfmeta, adfmeta.engines, adfmeta.hdt)
    for name in package.__all__
    if name != "__version__"
}
VERBS = [name for name in adfmeta.__all__ if inspect.isfunction(getattr(adfmeta, name))]


def written_docstring(thing):
    """From the source, as a dataclass or named tuple without one is given its signature."""
    return ast.get_docstring(ast.parse(inspect.getsource(thing)).body[0])


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_is_documented(name):
    package, _, last = name.rpartition(".")
    assert written_docstring(PUBLIC[name])
    assert package != "adfmeta" or f"`{last}" in text_of(DOCS / "python.md")


@pytest.mark.parametrize("name", VERBS)
def test_help_explains_each_argument_and_no_type_is_any(name):
    verb = getattr(adfmeta, name)
    text, signature = written_docstring(verb), inspect.signature(verb)
    explained = re.findall(r"^    ([*\w, ]+):", text, re.MULTILINE)
    assert set(signature.parameters) <= set(re.findall(r"\w+", " ".join(explained)))
    assert "Raises:" in text
    assert signature.return_annotation is None or re.search("Returns:|Yields:", text)
    for parameter in signature.parameters.values():
        assert not re.search(r"\bAny\b", str(parameter.annotation)), parameter


def test_the_example_engine_works(tmp_path):
    names = {}
    exec(EXAMPLE.search(text_of(ROOT / "CONTRIBUTING.md"))[2], names)
    engine, plan = names["TraceEngine"](), adfmeta.engines.Plan()
    (path := tmp_path / "x").write_bytes(b"TRCE" + bytes.fromhex("cbf43926") + b"123456789")
    assert engine.check(path, plan).status == "intact"
    assert list(engine._read(path, plan).nodes) == ["/", "/header", "/samples"]
    path.write_bytes(path.read_bytes() + b"0")
    assert engine.check(path, plan).status == "damaged"
