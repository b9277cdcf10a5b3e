"""Answers as other programs take them, and the guard on the files that they go to."""

import pickle
from datetime import UTC, datetime, timedelta

import h5py
import pytest
import rdflib
from graph.history.entries import A, result
from support import run

from adfmeta import AdfmetaError, convert, describe, query
from adfmeta._graph.history.append import append_entry
from adfmeta._graph.run import Run

GRAPH = rdflib.Graph().parse(data='<urn:x:a> <urn:x:p> 7, "b" .')


def test_rows_can_be_pickled():
    answer = query(GRAPH, text="SELECT ?s ?class { ?s ?p ?class }")
    assert pickle.loads(pickle.dumps(answer[0]))["class"] == answer[0]["class"]
    assert list(pickle.loads(pickle.dumps(answer))) == list(answer)


@pytest.mark.slow
@pytest.mark.parametrize(("pattern", "rows"), [("?p", 2), ("<urn:x:none>", 0)])
def test_rows_go_into_pandas_with_their_columns(pattern, rows):
    pytest.importorskip("pandas")
    frame = query(GRAPH, text=f"SELECT ?s ?class {{ ?s {pattern} ?class }}").to_pandas()
    assert (list(frame.columns), len(frame)) == (["s", "class"], rows)


def test_since_takes_an_age(tmp_path):
    log, then = tmp_path / "log.ttl", datetime.now(UTC) - timedelta(100)
    append_entry(log, Run("verify", then), [result(tmp_path / "a.h5", A, A)])
    for since, rows in ("90d", 1), ("1y", 0), (timedelta(99), 1):
        assert len(query(log, named="not-verified-since", bind={"since": since})) == rows
    with pytest.raises(AdfmetaError, match="no age"):
        query(log, named="not-verified-since", bind={"since": "90x"})


@pytest.mark.slow
def test_no_output_replaces_a_history_or_data(tmp_path):
    data, graph, log = tmp_path / "a.h5", tmp_path / "a.ttl", tmp_path / "log.ttl"
    h5py.File(data, "w").close()
    describe(data, output=graph, log=log)
    before = data.read_bytes(), log.read_bytes()
    with pytest.raises(AdfmetaError, match="is a history"):
        convert(GRAPH, log)
    assert run("validate", graph, "--report", log).returncode == 2
    assert run("query", graph, "-q", "ASK {}", "--format", "csv", "-o", data).returncode == 2
    assert (data.read_bytes(), log.read_bytes()) == before
