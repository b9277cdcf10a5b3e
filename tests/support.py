"""Where the tests find their data, and how they call the command."""

import socket
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
CORPUS = ROOT.parent / "shared" / "corpus"
ADFMETA = Path(sys.executable).with_name("adfmeta")

needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="../shared/corpus is absent")


def corpus(*patterns):
    """Test parameters for the matching corpus files, or one that skips."""
    files = sorted(path for pattern in patterns for path in CORPUS.glob(pattern))
    found = [pytest.param(path, id=path.name) for path in files if path.name != "LICENSE"]
    return found or [pytest.param(None, marks=needs_corpus)]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def run(*arguments, **options):
    """Run the installed command. No call may end in a traceback."""
    options.setdefault("text", True)
    options.setdefault("timeout", 300)
    done = subprocess.run([ADFMETA, *map(str, arguments)], capture_output=True, **options)
    assert "Traceback" not in str(done.stderr), done.stderr
    return done
