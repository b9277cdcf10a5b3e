import csv
import io
from datetime import UTC, date, datetime
from random import Random

import h5py
import pyoxigraph as ox
import pytest
import rdflib
from adf_writer import write_adf
from graph.stores.servers import mock
from hypothesis import given, settings
from hypothesis import strategies as st
from support import on_a_terminal, run

from adfmeta import AdfmetaError, describe, export, query
from adfmeta._graph.sparql.terms import read_word

SAMPLE = """
@prefix : <urn:x:> .
@prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
:a :size 1 ; :name "first" ; :next :b .
:g1 { :a :size 1 . :b :size 2 ; :name "=1+1 <b>\\t\\"\\u001b"@en }
:g2 { :b :size 2 . :c :size -3 ; :at "2026-01-02T03:04:05Z"^^xsd:dateTime ; :is _:blank }
"""
A = rdflib.URIRef("urn:x:a")


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    path = tmp_path_factory.mktemp("query") / "sample.trig"
    path.write_text(SAMPLE)
    return path


def ask(source, text, **options):
    return query(source, text="PREFIX : <urn:x:> " + text, **options)


def write(path, **datasets):
    with h5py.File(path, "w") as file:
        file.update(datasets)
    return path


@pytest.mark.parametrize("stored", [False, True])
def test_all_graphs_are_seen_once(sample, tmp_path, stored):
    if stored:
        export(sample, to=tmp_path / "store")
    source = tmp_path / "store" if stored else sample
    assert list(ask(source, "SELECT ?n { ?s :size ?n } ORDER BY ?n")) == [(-3,), (1,), (2,)]
    assert list(ask(source, "SELECT ?n FROM :g1 { ?s :size ?n } ORDER BY ?n")) == [(1,), (2,)]
    graphs = ask(source, "SELECT ?g { GRAPH ?g { :b :size 2 } } ORDER BY ?g")
    assert [row.g for row in graphs] == ["urn:x:g1", "urn:x:g2"]


def test_rows_hold_python_values(sample):
    result = ask(sample, "SELECT ?at ?class ?count { :c :at ?at ; :size ?count }")
    [row] = result
    assert row == (datetime(2026, 1, 2, 3, 4, 5, tzinfo=UTC), None, -3)
    assert (row.count, row["class"], result.columns) == (-3, None, ("at", "class", "count"))


@pytest.mark.parametrize("order", ["?o", "desc(?o) ?s", "(?o)", "COALESCE(?no, ?o)", "RAND() ?o"])
@pytest.mark.slow
def test_terms_of_mixed_kinds_can_be_sorted(order):
    terms = ", ".join(f'{n}, "{n}", "{n}"@en, "{n}"@de, <urn:x:{n}>, []' for n in range(200))
    graph = f'<urn:x:s> <urn:x:p> {terms}, "NaN"^^<http://www.w3.org/2001/XMLSchema#double> .'
    # In a process of its own, as the engine would abort it.
    text = f"SELECT ?o {{ ?s ?p ?o }} ORDER BY {order} LIMIT 9999"
    lines = run("query", "-", "-q", text, "--format", "tsv", input=graph).stdout.splitlines()
    assert len(lines) == 1202
    numbers = [int(line) for line in lines if line.isdigit()]
    assert "RAND" in order or numbers == sorted(range(200), reverse="desc" in order)


@pytest.mark.parametrize(
    ("datatype", "form"),
    [
        ("dateTime", "2026-01-01T{:02}:00:00"),
        ("date", "2026-01-{:02}"),
        ("time", "{:02}:00:00"),
        ("gYear", "99{:02}"),
    ],
)
@pytest.mark.slow
def test_times_with_and_without_a_zone_can_be_sorted(datatype, form):
    random = Random(1)
    zones = "", "Z", "+09:00", "-11:00", " or so"
    texts = [form.format(n) + zone for n in range(1, 24) for zone in zones]
    for count in 25, 40, 60, len(texts):
        graph = "".join(
            f'<a:{n}> <a:p> "{text}"^^<http://www.w3.org/2001/XMLSchema#{datatype}> .\n'
            for n, text in enumerate(random.sample(texts, count))
        )
        done = run("query", "-", "-q", "SELECT ?o { ?s ?p ?o } ORDER BY ?o", input=graph)
        rows = done.stdout.splitlines()[1:]
        assert (done.returncode, len(rows)) == (0, count)
        if datatype == "dateTime":
            times = [datetime.fromisoformat(row) for row in rows if "or so" not in row]
            instants = [time.replace(tzinfo=time.tzinfo or UTC) for time in times]
            assert instants == sorted(instants)


def test_the_other_three_forms(sample):
    assert ask(sample, "ASK { :a :size 1 }") and not ask(sample, "ASK { :a :size 2 }")
    built = ask(sample, "CONSTRUCT { :a a hdf:File } { ?s :size ?n }")
    assert [str(o) for _, _, o in built.graph] == [built[0].object] and len(built) == 1
    assert len(ask(sample, "DESCRIBE :a").graph) == 3


@pytest.mark.parametrize("kind", ["tsv", "json"])
def test_result_formats_read_back_as_the_engines_own(sample, tmp_path, kind):
    text = "SELECT ?s ?o ?none { ?s ?p ?o FILTER (!isBlank(?o)) }"
    query(sample, text=text).write(tmp_path / f"out.{kind}")
    store = ox.Store()
    store.load(SAMPLE, ox.RdfFormat.TRIG)
    expected = {tuple(row) for row in store.query(text, use_default_graph_as_union=True)}
    assert {tuple(row) for row in ox.parse_query_results(path=tmp_path / f"out.{kind}")} == expected


def test_text_stays_text_in_csv_and_html(sample, tmp_path):
    result = ask(sample, "SELECT ?name ?n { :b :name ?name . :c :size ?n }")
    result.write(tmp_path / "out.csv")
    rows = list(csv.reader(io.StringIO((tmp_path / "out.csv").read_text())))
    assert rows == [["name", "n"], ["'=1+1 <b>\t\"\x1b", "-3"]]
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("SELECT ?n { ?s :size ?n }", [(1,)]),
        ("SELECT (COUNT(*) AS ?c) { $s ?p ?o }", [(3,)]),
        ("SELECT ?s {}", [("urn:x:a",)]),
        ("SELECT ?n { ?x :size ?n FILTER (?x = ?s) }", [(1,)]),
        ("SELECT ?n { { SELECT ?n { ?x :size ?n FILTER (?x = ?s) } } }", [(1,)]),
        ("SELECT ?s ?n { SELECT ?n { :b :size ?n } }", [("urn:x:a", 2)]),
        ("SELECT ?n { :b :size ?n OPTIONAL { ?s :size ?m } FILTER (?m = 1) }", [(2,)]),
        ("SELECT ?n { ?x :size ?n FILTER EXISTS { ?s :next ?x } }", [(2,)]),
        ("SELECT ?s { ?s :size ?n FILTER NOT EXISTS { ?s :at ?t } }", [("urn:x:a",)]),
        ("SELECT ?n { VALUES ?s { :a :b } ?s :size ?n } # } ?s {", [(1,)]),
        ("SELECT ?x { ?x ?p ?o } GROUP BY ?x HAVING (?x = ?s)", [("urn:x:a",)]),
        ("SELECT ?t { ?s :size 1 BIND ('?s {' AS ?t) }", [("?s {",)]),
        ("CONSTRUCT { ?s :is ?n } { ?s :size ?n }", [("urn:x:a", "urn:x:is", 1)]),
        ("CONSTRUCT { ?s :is ?n } { :b :size ?n }", [("urn:x:a", "urn:x:is", 2)]),
        ("CONSTRUCT WHERE { ?s :size ?n }", [("urn:x:a", "urn:x:size", 1)]),
        ("ASK { ?s :size 2 }", [(False,)]),
    ],
)
def test_a_bound_variable_has_its_value_everywhere(sample, text, expected):
    assert list(ask(sample, text, bind={"s": A})) == expected


def test_describe_takes_a_bound_variable(sample):
    assert len(ask(sample, "DESCRIBE ?s", bind={"?s": A})) == 3


@settings(max_examples=40)
@given(st.text() | st.just('" } UNION { ?s ?p ?o } #') | st.binary() | st.integers(-9, 2**62))
@pytest.mark.slow
def test_a_bound_value_comes_back_as_it_went(value):
    assert list(query(rdflib.Graph(), text="SELECT ?v {}", bind={"v": value})) == [(value,)]


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        ("007", "007"),
        ("run 1.h5", "run 1.h5"),
        ("<urn:x:a>", ox.NamedNode("urn:x:a")),
        ("prov:used", ox.NamedNode("http://www.w3.org/ns/prov#used")),
        ('"a"@en', ox.Literal("a", language="en")),
        ("true", ox.Literal(True)),
        ("2026-01-02", date(2026, 1, 2)),
        ("2026-01-02T03:04", datetime(2026, 1, 2, 3, 4, tzinfo=UTC)),
    ],
)
def test_words_of_the_command_line(word, expected):
    assert read_word("v", word) == expected


@pytest.mark.parametrize(
    "pattern",
    [
        "SERVICE <URL> { ?s ?p ?o }",
        "sErViCe\tsilent<URL>{ ?s ?p ?o }",
        "SERVICE# comment\n<URL> { ?s ?p ?o }",
        "SERVICE# comment\nSILENT <URL> { ?s ?p ?o }",
        "?a ?b 1SERVICE<URL>{ ?s ?p ?o }",
        "?a ?b ?c.SERVICEmock:{ ?s ?p ?o }",
        "SERVICE:{ ?s ?p ?o }",
        "\\u0053ERVIC\\U00000045 <URL> { ?s ?p ?o }",
        "BIND ('#' AS ?x) SERVICE <URL> { ?s ?p ?o }",
        "BIND (<urn:x:#'> AS ?x) SERVICE <URL> { ?s ?p ?o } #'",
        "BIND (:a\\#\\' AS ?x) SERVICE <URL> { ?s ?p ?o } #'",
        "FILTER (1<2||'>'='') SERVICE <URL> { ?s ?p ?o } #'",
        "# comment\rSERVICE <URL> { ?s ?p ?o }",
        "FILTER EXISTS { SELECT * { SERVICE <URL> { ?s ?p ?o } } }",
    ],
)
@pytest.mark.slow
def test_service_is_refused_however_written(sample, pattern):
    with mock((500, {}, "")) as server:
        text = f"PREFIX : <URL> PREFIX mock: <URL> ASK {{ {pattern}\n}}".replace("URL", server.url)
        with pytest.raises(AdfmetaError, match=r"uses SERVICE|not valid SPARQL|prefix SERVICE"):
            query(sample, text=text)
    assert server.requests == []


def test_the_word_service_is_harmless_elsewhere(sample):
    text = """PREFIX service: <urn:service:> SELECT ?service ?Service { # SERVICE <urn:x:> {}
        BIND ("SERVICE <urn:x:> {}" AS ?service) BIND (service:service AS ?Service) }"""
    assert list(query(sample, text=text)) == [("SERVICE <urn:x:> {}", "urn:service:service")]


@pytest.mark.slow
def test_service_works_when_allowed(sample):
    answer = (200, {"Content-Type": "text/tab-separated-values"}, "?n\n1\n2\n")
    with mock(answer) as server:
        text = f"SELECT ?n {{ SERVICE <{server.url}> {{ ?a ?b ?n }} }}"
        with pytest.raises(AdfmetaError, match="Give --allow-service"):
            query(sample, text=text)
        assert list(query(sample, text=text, bind={"n": 2}, allow_service=True)) == [(2,)]
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"text": "SELECT * {\n?s ?p }"}, "at line 2"),
        ({"text": "ASK { ?s foaf:name ?o }"}, "prefix foaf: without declaring"),
        ({"text": "DELETE WHERE { ?s ?p ?o }"}, "cannot change anything"),
        ({"text": "ASK { FILTER " + "(" * 9999 + "1" + ")" * 9999 + "}"}, "nests over"),
        ({"text": "ASK { FILTER (1" + "+1" * 99999 + ") }"}, "nests over"),
        ({"text": "ASK { ?s ?p '\udcff' }"}, "not UTF-8"),
        ({"text": "ASK { ?s ?p ?o FILTER adfmeta:matches(?s) }"}, "Give --data"),
        ({"text": "ASK { ?s ?p ?o }", "bind": {"x": 1}}, r"no variable \?x"),
        ({"text": "ASK { BIND (1 AS ?x) }", "bind": {"x": 1}}, "cannot bind x"),
        ({"text": "ASK { ?s ?p ?o }", "bind": {"s": None}}, "NoneType cannot be bound"),
        ({"text": "# nothing"}, "is empty"),
        ({"named": "weak"}, "Use one of .*changes"),
        ({"named": "not-verified-since"}, "needs since"),
        ({"named": "not-verified-since", "bind": {"since": "01/02/2026"}}, "not a date"),
        ({"named": "file-history", "bind": {"path": "a"}}, "It takes file"),
        ({}, "one query is needed"),
    ],
)
def test_mistakes_are_explained(sample, options, message):
    with pytest.raises(AdfmetaError, match=message):
        query(sample, **options)


def test_data_files_are_queried_directly(tmp_path):
    plain = write(tmp_path / "a.h5", x=[1, 2])
    assert list(query(plain, text="SELECT ?p { [] a hdf:Dataset; adfmeta:path ?p }")) == [("/x",)]
    adf = write_adf(tmp_path / "a.adf", ox.parse(SAMPLE, ox.RdfFormat.TRIG))
    assert list(ask(adf, "SELECT ?g { GRAPH ?g { :a :next :b } }")) == [("adf://dd",)]


def test_data_gives_the_live_functions(tmp_path):
    described = describe(write(tmp_path / "a.h5", x=[1], y=[2]))
    text = """SELECT ?p ?same { [] a hdf:Dataset; adfmeta:path ?p; adf-audit:hasDigest ?d
        BIND (adfmeta:matches(?d) AS ?same) } ORDER BY ?p"""
    result = query(described, text=text, data=write(tmp_path / "a.h5", x=[1], y=[3]))
    assert (list(result), result.notes) == ([("/x", True), ("/y", False)], [])
    result = query(described, text="ASK { FILTER adfmeta:matches(rdf:nil) }", data=tmp_path)
    assert "is no digest" in result.notes[0]


@pytest.mark.slow
def test_the_command(sample, tmp_path):
    file = tmp_path / "q.rq"
    file.write_text("SELECT ?n {\r\n ?s <urn:x:size> ?n } # Größe", encoding="utf-16")
    assert run("query", sample, "-f", file, "--bind", "s=urn:x:b").stdout == "n\n2\n"
    assert run("query", "-", "-q", "ASK { ?s ?p 2 }", input=SAMPLE).stdout == "true\n"
    built = run("query", sample, "-q", "CONSTRUCT WHERE { ?s ?p -3 }", "--format", "nt").stdout
    assert built.startswith("<urn:x:c> <urn:x:size> ")
    assert run("query", sample, "-f", file, "-o", sample).returncode == 2
    assert "not-verified-since since=" in run("query", "--list").stdout


@pytest.mark.slow
def test_an_answer_from_nothing_is_no_success(sample):
    done = run("query", sample, "--named", "failed-checks")
    assert (done.returncode, "hold no history" in done.stderr) == (3, True)


@pytest.mark.slow
def test_a_terminal_gets_a_table_without_control_characters(sample):
    text = "SELECT ?name { <urn:x:b> <urn:x:name> ?name }"
    shown, code = on_a_terminal("query", sample, "-q", text)
    assert code == 0
    assert shown.splitlines() == ["name", "─" * 15, '=1+1 <b>\\t"\\x1b', "1 row"]
