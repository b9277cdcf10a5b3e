"""What depends on the versions of typer and click, so it belongs to the quick tests."""

import re

import pytest

from adfmeta._cli.app import COMMANDS, invoke


@pytest.mark.parametrize("command", COMMANDS)
def test_each_commands_help_has_an_example(command, capsys):
    assert invoke([command, "--help"]) == 0
    text = capsys.readouterr().out
    assert f"adfmeta {command}" in text.partition("Example")[2]
    assert not re.search(r"[{}]", text.splitlines()[0] + text.partition("Arguments:")[2])
    assert not re.search(r"<str>|<list|\[\[", text)


@pytest.mark.parametrize(
    ("arguments", "code", "said"),
    [
        ("--help", 0, "Exit codes"),
        ("--version", 0, "adfmeta "),
        ("", 2, "Commands"),
        ("hash", 2, "PATH"),
        ("hash x --wrong", 2, "--wrong"),
        ("hash x --jobs two", 2, "--jobs"),
        ("hash x --timeout soon", 2, "--timeout"),
        ("sign x", 2, "--key"),
        ("wrong", 2, "wrong"),
    ],
)
def test_usage(arguments, code, said, capsys):
    assert invoke(arguments.split()) == code
    assert said in "".join(capsys.readouterr())
