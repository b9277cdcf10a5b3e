"""Validating with ontologies, on the values of a file's own metadata."""

import json
from hashlib import sha256

import h5py
import numpy as np
import pyoxigraph as ox
import pytest
from adf_writer import write_adf
from support import CORPUS, needs_corpus, run

from adfmeta import AdfmetaError, Status, describe, query, validate
from adfmeta._graph.vocabulary import PREFIXES

PROLOGUE = "".join(f"@prefix {p}: <{iri}> .\n" for p, iri in {"": "urn:x:", **PREFIXES}.items())
LAB = ':Detector owl:equivalentClass [ owl:onProperty attr:NX_class ; owl:hasValue "NXdetector" ] .'
RULES = """[] sh:targetClass :Detector ;
    sh:property [ sh:path (member:data attr:units) ; sh:minCount 1 ] ."""
OWNED = ":S sh:targetClass :Detector ; sh:property [ sh:path :owner ; sh:minCount 1 ] ."
TWO = ":x a :UV . :y a :Detector ; :owner 1 ."
AXIOM = ":UV rdfs:subClassOf :Detector ."


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def ttl(name, text):
    with open(name, "w", encoding="utf-8") as file:
        file.write(PROLOGUE + text)
    return name


@pytest.fixture
def nexus():
    """Two detectors whose data is linked. That of `ms` has no units."""
    with h5py.File("run.nxs", "w") as file:
        file.update({"data/a": [1.0, 2.0], "data/b": [3.0, 4.0], "title": "Größe"})
        file["data/a"].attrs["units"] = "mAU"
        file["ms/data"], file["uv/data"] = file["data/b"], h5py.SoftLink("/data/a")
        file["ms"].attrs["NX_class"] = file["uv"].attrs["NX_class"] = "NXdetector"
    return "run.nxs"


def faults(result):
    return [v.path or v.node for v in result.findings if v.status is Status.DAMAGED]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"fast": False}, {"inference": "owlrl"}])
def test_a_violation_names_its_path(nexus, options):
    result = validate(
        nexus, ontology=ttl("lab.ttl", LAB), shapes=ttl("rules.ttl", RULES), **options
    )
    assert [(v.file, v.path, v.predicate, v.message) for v in result.findings] == [
        ("run.nxs", "/ms", "member:data/attr:units", "It is missing.")
    ]


@pytest.mark.slow
def test_the_commands(nexus):
    lab = "--ontology", ttl("lab.ttl", LAB)
    idle = ":Idle sh:targetClass hdf:DataSet ; sh:minLength 1 ."
    done = run("validate", nexus, *lab, "--shapes", ttl("rules.ttl", RULES + idle), "--json")
    [file] = json.loads(done.stdout)["files"]
    assert (done.returncode, file["idle_shapes"]) == (1, ["urn:x:Idle"])
    assert "Did you mean hdf:Dataset?" in file["notes"][0] and "urn:x:Idle" in file["notes"][1]
    text = "SELECT ?p { [] a <urn:x:Detector> ; adfmeta:path ?p } ORDER BY ?p"
    assert run("query", nexus, *lab, "-q", text).stdout == "p\n/ms\n/uv\n"


@needs_corpus
@pytest.mark.slow
def test_real_nexus_files_against_h5py():
    expected = []
    for path in sorted((CORPUS / "hdf5" / "nexus").iterdir()):
        with h5py.File(path) as file:
            file.visit((names := []).append)
            for name in names:
                if file[name].attrs.get("NX_class") in (b"NXdetector", "NXdetector"):
                    data = file[name].get("data")
                    if data is None or "units" not in data.attrs:
                        expected.append((path.name, f"/{name}"))
    options = {"ontology": ttl("lab.ttl", LAB), "shapes": ttl("rules.ttl", RULES)}
    result = validate(CORPUS / "hdf5" / "nexus", **options)
    assert [(v.file, v.path) for v in result.findings] == expected and len(expected) == 5


@pytest.mark.slow
def test_a_description_without_values_is_no_evidence(nexus):
    lab, rules = ttl("lab.ttl", LAB), ttl("rules.ttl", RULES)
    bare, full = describe(nexus), describe(nexus, metadata=True)
    assert faults(validate(full, ontology=lab, shapes=rules)) == ["/ms"]
    for shapes in rules, ttl("owned.ttl", OWNED):  # which needs values only through the ontology
        result = validate(bare, ontology=lab, shapes=shapes)
        assert result.status is Status.UNVERIFIABLE and "--metadata" in result.findings[0].message
    named = ttl("named.ttl", "[] sh:targetClass hdf:Group ; sh:nodeKind sh:IRI .")
    assert validate(bare, ontology=lab, shapes=named)
    for text, ontology in ("ASK { ?s attr:units ?u }", ()), ("ASK { ?s a <urn:x:Detector> }", lab):
        assert "--metadata" in query(bare, text=text, ontology=ontology).notes[0]
        result = query(full, text=text, ontology=ontology)
        assert result and result.notes == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("new", "how"),
    [
        ('attr:units "AU"', "edited"),
        ('attr:units "mAU" ; attr:by "me"', "added"),
        ("a hdf:Dataset", "removed"),
    ],
)
def test_a_changed_value_is_reported(nexus, folder, new, how):
    describe(nexus, output="run.ttl", metadata=True)
    text = (folder / "run.ttl").read_text("utf-8")
    (folder / "run.ttl").write_text(text.replace('attr:units "mAU"', new), "utf-8")
    [found] = validate("run.ttl").findings
    assert (found.kind, found.path) == ("description", "/data/a") and how in found.message


@pytest.mark.slow
def test_a_value_that_was_left_out_is_neither_missing_nor_fine(nexus):
    with h5py.File(nexus, "r+") as file:
        file["data/b"].attrs["units"] = np.zeros(500)
    result = validate(nexus, ontology=ttl("lab.ttl", LAB), shapes=ttl("rules.ttl", RULES))
    assert result.status is Status.UNVERIFIABLE and result.findings[-1].path == "/data/b"
    [note] = query(nexus, text="SELECT ?u { ?s attr:units ?u }").notes
    assert "/data/b" in note


@pytest.mark.slow
def test_a_file_that_cannot_be_read_does_not_conform(nexus, folder):
    (folder / "data").mkdir()
    whole = (folder / nexus).read_bytes()
    (folder / "data/whole.h5").write_bytes(whole)
    shapes = ttl("s.ttl", "[] sh:targetSubjectsOf attr:units ; sh:class hdf:Dataset .")
    assert validate("data", shapes=shapes)
    (folder / "data/cut.h5").write_bytes(whole[:1500])
    [found] = validate("data", shapes=shapes).findings
    assert (found.file, found.status) == ("cut.h5", Status.UNVERIFIABLE)


@pytest.mark.slow
def test_our_own_ontologies_apply(nexus):
    shapes = """[] sh:targetClass prov:Activity ;
            sh:property [ sh:path prov:used ; sh:class prov:Entity ] .
        [] sh:targetClass adfmeta:Object ; sh:not [ sh:path hdf:name ; sh:hasValue "a" ] ."""
    assert faults(validate(nexus, shapes=ttl("s.ttl", shapes))) == ["/data/a"]
    assert "/data/a" not in faults(validate(nexus, shapes="s.ttl", inference="none"))


def test_axioms_count_wherever_they_stand(folder):
    data, rules, axioms = ttl("data.ttl", TWO), ttl("rules.ttl", OWNED), ttl("o 1.ttl", AXIOM)
    named = ttl("named.ttl", AXIOM + "<https://example.org/o#> a owl:Ontology .")
    (folder / "sub").mkdir()
    ttl("sub/middle.ttl", "<> owl:imports <../o%201.ttl>, <middle.ttl>, owl: .")
    assert validate(data, shapes=rules)
    for graph, shapes, ontology in [
        (data, rules, axioms),
        (data, [rules, axioms], ()),
        (data, rules, "sub/middle.ttl"),
        (ttl("a.ttl", TWO + AXIOM), rules, ()),
        (ttl("b.ttl", TWO + "<> owl:imports <sub/middle.ttl> ."), rules, ()),
        (data, ttl("c.ttl", "<> owl:imports <rules.ttl>, <sub/middle.ttl> ."), ()),
        (ttl("d.ttl", TWO + "<> owl:imports <https://example.org/o> ."), rules, named),
    ]:
        result = validate(graph, shapes=shapes, ontology=ontology)
        assert [(v.kind, v.node) for v in result.findings] == [("shacl", "urn:x:x")]


@pytest.mark.parametrize("iri", ["urn:x:other", "absent.ttl", "."])
@pytest.mark.parametrize("place", ["data.ttl", "rules.ttl", "lab.ttl"])
def test_an_open_import_is_unverifiable(iri, place):
    for name, text in {"data.ttl": TWO, "rules.ttl": OWNED, "lab.ttl": ":A a owl:Class ."}.items():
        ttl(name, text + f"<> owl:imports <{iri}> ." * (name == place))
    [found] = validate("data.ttl", shapes="rules.ttl", ontology="lab.ttl").findings
    assert found.status is Status.UNVERIFIABLE and "stays open" in found.message
    notes = query("data.ttl", text="ASK {}", ontology="lab.ttl").notes
    assert len(notes) == (place != "rules.ttl")


@pytest.mark.slow
def test_range_hides_no_violation_unless_asked():
    data, lab = ttl("d.ttl", ":a :in :b ."), ttl("o.ttl", ":in rdfs:range :Room .")
    shapes = ttl(
        "s.ttl", "[] sh:targetSubjectsOf :in ; sh:property [ sh:path :in ; sh:class :Room ] ."
    )
    assert faults(validate(data, shapes=shapes, ontology=lab)) == ["urn:x:a"]
    assert validate(data, shapes=shapes, ontology=lab, inference="rdfs")
    assert validate(data, shapes=shapes, ontology=ttl("rooms.ttl", ":b a :Room ."))
    with pytest.raises(AdfmetaError, match="Use one of classify"):
        validate(data, inference="owl")


@pytest.mark.slow
def test_axioms_beyond_the_default_are_named_and_owlrl_applies_them():
    data = ttl("d.ttl", ":y a :Detector, :Pump ; :owner 1 .")
    options = {
        "shapes": ttl("s.ttl", OWNED),
        "ontology": ttl("o.ttl", ":Pump owl:disjointWith :Detector ."),
    }
    result = validate(data, **options)
    assert result and "owl:disjointWith" in result.files[0].notes[0]
    result = validate(data, inference="owlrl", **options)
    assert result.status is Status.DAMAGED and {v.kind for v in result.findings} == {"ontology"}


def test_a_closed_shape_does_not_see_properties_that_nobody_wrote():
    closed = "[] sh:targetSubjectsOf :p ; sh:closed true ; sh:property [ sh:path :p ] ."
    lab = ttl("o.ttl", ":p rdfs:subPropertyOf :q .")
    assert validate(ttl("d.ttl", ":a :p 1 ."), shapes=ttl("s.ttl", closed), ontology=lab)


@pytest.mark.slow
@pytest.mark.parametrize(
    "advanced",
    [
        """[] sh:target [ a sh:SPARQLTarget ;
            sh:select "SELECT ?this { ?this a <urn:x:Detector> }" ] ;
            sh:property [ sh:path :owner ; sh:minCount 1 ] ."""
        + AXIOM,
        """[] sh:targetClass :UV ; sh:rule [ a sh:TripleRule ;
            sh:subject sh:this ; sh:predicate rdf:type ; sh:object :Detector ] ."""
        + OWNED,
        """[] sh:targetClass :UV ; sh:rule [ a sh:SPARQLRule ;
            sh:construct "CONSTRUCT { $this a <urn:x:Lamp> } WHERE {}" ] .
            :Lamp rdfs:subClassOf :Detector ."""
        + OWNED,
    ],
)
def test_shacl_af(advanced):
    result = validate(ttl("d.ttl", TWO), shapes=ttl("s.ttl", advanced))
    assert (faults(result), result.nodes_checked, result.files[0].notes) == (["urn:x:x"], 2, [])
    assert validate(ttl("e.ttl", ":a :b :c ."), shapes="s.ttl").status is Status.UNVERIFIABLE


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ('sh:target [ sh:select "SELECT ?this { SERVICE <urn:x:s> {} }" ]', "fetches nothing"),
        ('sh:rule [ sh:construct "CONSTRUCT {} { SERVICE <urn:x:s> {} }" ]', "fetches nothing"),
        ('sh:declare [ sh:prefix "a" ; sh:namespace "a:> ASK { SERVICE" ]', "as a prefix"),
    ],
)
def test_shapes_that_are_refused(shape, message):
    with pytest.raises(AdfmetaError, match=message):
        validate(ttl("d.ttl", TWO), shapes=ttl("s.ttl", f"[] sh:targetClass :UV ; {shape} ."))


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ("sh:mincount 1", "Did you mean sh:minCount"),
        ("sh:nodeKind sh:IRI ; sh:severity sh:warning", "Did you mean sh:Warning"),
        ("sh:Class :A", "Did you mean sh:class"),
        ("sh:bogus 1", "SHACL does not define"),
        ("<https://www.w3.org/ns/shacl#class> :X", "not in SHACL's namespace"),
    ],
)
def test_an_unknown_term_is_a_warning(shape, message):
    result = validate(ttl("d.ttl", TWO), shapes=ttl("s.ttl", f"[] sh:targetClass :UV ; {shape} ."))
    [warning] = result.findings
    assert result and message in warning.message and "warning: " in repr(result)


@pytest.mark.parametrize("inference", ["classify", "none"])
def test_what_only_the_ontology_names_is_no_data(inference):
    def check(data):
        return validate(ttl("d.ttl", data), shapes=shapes, ontology=lab, inference=inference)

    lab = ttl("lab.ttl", ":spare a :Detector . :used a :Detector . :good a :Detector ; :owner 1 .")
    shapes = ttl("s.ttl", OWNED)
    assert check(":run :name 1 .").status is Status.UNVERIFIABLE
    assert check(":run :by :good .").status is Status.INTACT
    assert [v.node for v in check(":run :by :used .").findings] == ["urn:x:used"]


@pytest.mark.parametrize("fast", [False, True])
def test_a_violation_names_its_shape_and_constraint(fast):
    with h5py.File("a.h5", "w") as file:
        file.create_group("pump").attrs["units"] = "psi"
    rule = ':S sh:targetClass hdf:Group ; sh:property [ sh:path attr:units ; sh:in ("bar") ] .'
    result = validate("a.h5", shapes=ttl("s.ttl", rule), fast=fast)
    [found] = result.to_dict()["files"][0]["findings"]
    said = [found[key] for key in ("status", "file", "path", "shape", "constraint", "value")]
    assert said == ["damaged", "a.h5", "/pump", "urn:x:S", "sh:in", "psi"]
    assert "a.h5: does not conform" in repr(result) and "(sh:in of urn:x:S)" in repr(result)


def test_a_file_that_shapes_cannot_look_into_is_named(folder):
    (folder / "in").mkdir()
    (folder / "in" / "b.dat").write_text("units = psi")
    with h5py.File("in/a.h5", "w") as file:
        file.attrs["units"] = "bar"
    inner = "[] sh:targetClass hdf:Group ; sh:property [ sh:path attr:units ; sh:minCount 1 ] ."
    result = validate("in", shapes=ttl("s.ttl", inner))
    assert (result.status, [v.file for v in result.findings]) == ("unverifiable", ["b.dat"])
    outer = (
        "[] sh:targetClass adfmeta:File ; sh:property [ sh:path adfmeta:path ; sh:minCount 1 ] ."
    )
    assert validate("in", shapes=ttl("s.ttl", outer))


def test_a_folder_gives_the_rdf_of_each_adf_file(folder):
    (folder / "in").mkdir()
    for name, text in ("a.adf", ":y a :Detector ; :owner 1 ."), ("b.adf", ":y a :Detector ."):
        write_adf(folder / "in" / name, list(ox.parse(PROLOGUE + text, ox.RdfFormat.TURTLE)))
    [answer] = validate("in", shapes=ttl("s.ttl", OWNED)).files
    assert [(v.file, v.node) for v in answer.findings] == [("b.adf", "urn:x:y")]
    assert answer.idle_shapes == []
    assert list(query("in", text="SELECT ?n { ?y <urn:x:owner> ?n }")) == [(1,)]
    (folder / "in" / "b.adf").unlink()
    assert validate("in", shapes="s.ttl")
    idle = ttl("s.ttl", OWNED.replace(":Detector", ":Pump"))
    assert validate("in", shapes=idle).status is Status.UNVERIFIABLE


def test_no_hint_for_a_term_that_an_ontology_defines():
    data, shapes = ttl("d.ttl", TWO), ttl("s.ttl", OWNED)
    for axiom, hints in ("a owl:Class", 0), ("rdfs:subClassOf :A", 1):
        lab = ttl("lab.ttl", f"hdf:Datasets {axiom} .")
        assert len(validate(data, shapes=shapes, ontology=lab).files[0].notes) == hints
        assert len(query(data, text="ASK { [] a hdf:Datasets }", ontology=lab).hints) == hints


@pytest.mark.slow
def test_the_log_gets_the_digest_of_the_shapes_and_each_outcome(folder):
    graphs = ttl("good.ttl", ":y a :Detector ; :owner 1 ."), ttl("bad.ttl", ":y a :Detector .")
    done = run("validate", *graphs, "--shapes", ttl("s.ttl", OWNED), "--log", "log.ttl")
    text = """SELECT ?path ?outcome ?digest { [] adfmeta:validated/adfmeta:filePath ?path ;
        adfmeta:outcome ?outcome ;
        prov:used [ adfmeta:shapesName "s.ttl" ; adfmeta:shapesDigest ?digest ] }"""
    logged, digest = (
        query("log.ttl", text=text),
        sha256((folder / "s.ttl").read_bytes()).hexdigest(),
    )
    assert set(logged) == {("good.ttl", "intact", digest), ("bad.ttl", "damaged", digest)}
    assert (done.returncode, logged.notes) == (1, [])


def test_an_empty_ontology_is_refused():
    with pytest.raises(AdfmetaError, match="holds no statements"):
        validate(ttl("d.ttl", TWO), shapes=ttl("s.ttl", OWNED), ontology=ttl("lab.ttl", ""))


def test_javascript_is_not_run():
    shapes = OWNED + ':S sh:rule [ a sh:JSRule ; sh:jsFunctionName "f" ] .'
    [found] = validate(ttl("d.ttl", TWO), shapes=ttl("s.ttl", shapes)).findings
    assert found.status is Status.UNVERIFIABLE and "JavaScript" in found.message


@pytest.mark.slow
def test_idle_shapes_and_near_misses(nexus):
    shapes = """[] sh:targetClass adfmeta:Dataset ; sh:minLength 1 .
        :Orphan a sh:NodeShape ; sh:minLength 1 .
        :Off sh:targetClass hdf:Group ; sh:deactivated true .
        :Units sh:targetSubjectsOf attr:Unit ; sh:minLength 1 ."""
    [answer] = validate(describe(nexus, metadata=True), shapes=ttl("s.ttl", shapes)).files
    assert answer.status is Status.UNVERIFIABLE
    assert answer.idle_shapes == ["[sh:targetClass adfmeta:Dataset]", "urn:x:Orphan", "urn:x:Units"]
    assert [note.split()[-1] for note in answer.notes[:2]] == ["attr:units?", "hdf:Dataset?"]
    result = query(nexus, text="ASK { ?s attr:Unit ?u ; adfmeta:pth ?p ; attr:other ?o }")
    assert [hint.split()[-1] for hint in result.hints] == ["attr:units?", "adfmeta:path?"]


def test_the_audit_specifications_namespace_is_read_as_hdf():
    data = ttl("d.ttl", ":a a <http://purl.allotrope.org/ontologies/hdf/1.8#Dataset> .")
    shapes = ttl("s.ttl", "[] sh:targetClass adfmeta:Object ; sh:hasValue :b .")
    assert faults(validate(data, shapes=shapes)) == ["urn:x:a"]
    assert query(data, text="ASK { ?s a hdf:Dataset }")


@pytest.mark.slow
def test_an_adf_file_has_its_values_too():

    with h5py.File(write_adf("a.adf", []), "r+") as file:
        file.attrs["units"] = "mAU"
    assert list(query("a.adf", text="SELECT ?u { ?s attr:units ?u }")) == [("mAU",)]
    shapes = ttl("s.ttl", '[] sh:targetObjectsOf attr:units ; sh:in ( "AU" ) .')
    assert [v.message for v in validate("a.adf", shapes=shapes).findings] == [
        "It must be one of: AU."
    ]


@pytest.mark.slow
def test_the_nexus_profile(nexus):
    assert faults(validate(nexus, shapes="profile:nexus")) == ["/", "/data/b"]
    with h5py.File(nexus, "r+") as file:
        file.update({"entry/title": "a run", "entry/start_time": "2026-03-31T14:00:00Z"})
        file["entry"].attrs["NX_class"] = "NXentry"
        file["data/b"].attrs["units"] = "counts"
    assert validate(nexus, shapes="profile:nexus").findings == []
    mine = """<> owl:imports <urn:adfmeta:profile:nexus> .
        [] sh:targetClass <urn:adfmeta:profile:nexus#Readings> ;
            sh:property [ sh:path attr:units ; sh:hasValue "counts" ] ."""
    assert faults(validate(nexus, shapes=ttl("mine.ttl", mine))) == ["/data/a"]
    with pytest.raises(AdfmetaError, match="profile:cf-acdd, profile:nexus"):
        validate(nexus, shapes="profile:nxs")


@pytest.mark.slow
@pytest.mark.readers
def test_the_cf_profile_on_what_netcdf_writes():
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset("sea.nc", "w") as file:
        file.setncatts({"Conventions": "CF-1.11, ACDD-1.3", "title": "Sea", "summary": "Made up"})
        file.setncatts({"keywords": "sea", "geospatial_lat_min": np.float32(-3.5)})
        file.createDimension("cell", 2)
        for name, units in ("latitude", "degrees_north"), ("time", "days since 2000-01-01"):
            file.createVariable(name, "f4", "cell").setncatts(
                {"standard_name": name, "units": units}
            )
    assert validate("sea.nc", shapes="profile:cf-acdd").findings == []
    assert query("sea.nc", text='ASK { [] dct:title "Sea" }', ontology="profile:cf-acdd")
    with netcdf.Dataset("sea.nc", "a") as file:
        file["latitude"].units, file["time"].units, file.geospatial_lat_max = "deg", "days", 91
        file.createVariable("salt", "f4", "cell")
    result = validate("sea.nc", shapes="profile:cf-acdd")
    assert faults(result) == ["/", "/latitude", "/time"] and result.findings[-1].path == "/salt"


@pytest.mark.slow
@pytest.mark.readers
@pytest.mark.parametrize("fast", [False, True])
def test_bounds_take_the_name_and_units_of_their_variable(fast):
    netcdf = pytest.importorskip("netCDF4")
    with netcdf.Dataset("sea.nc", "w") as file:
        file.setncatts({"Conventions": "CF-1.11", "title": "t", "summary": "s", "keywords": "k"})
        file.createDimension("cell", 2)
        for name, attributes in {
            "lat": {"standard_name": "latitude", "units": "degrees_north", "bounds": "lat_bnds"},
            "lat_bnds": {"standard_name": "latitude"},
            "t": {"long_name": "t", "axis": "T", "units": "days after 2000-1-1", "bounds": "ends"},
            "ends": {},
            "lon": {"standard_name": "longitude"},
            "lon_bnds": {},
        }.items():
            file.createVariable(name, "f4", "cell").setncatts(attributes)
    findings = validate("sea.nc", shapes="profile:cf-acdd", fast=fast).findings
    assert [(v.path, v.status) for v in findings] == [("/lon", "damaged"), ("/lon_bnds", "intact")]
