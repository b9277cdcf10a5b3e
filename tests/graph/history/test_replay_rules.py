"""The replay's rules one by one, on made-up entries and without a file."""

from datetime import UTC, datetime, timedelta

import pytest
from graph.history.entries import A, B, C

from adfmeta._digest.state import State
from adfmeta._graph.history.logged import LoggedFile, LoggedRun
from adfmeta._graph.history.replay import FileHistory, Gap, replay

START = datetime(2020, 1, 1, tzinfo=UTC)
FILE = LoggedFile("f", "intact", None, None, "sha256", None, {}, False, False, False, False)
RUN = LoggedRun(0, "", "", "", False, False, False, False, False, None, [], [], [])


def entry(action, before=None, after=None, outcome="intact", findings=None, **details):
    of_file = {name: details.pop(name) for name in [*details] if name in FILE._fields}
    has_version = after and action != "verify" and outcome == "intact"
    file = FILE._replace(
        before=before, after=after, outcome=outcome, findings=findings or {}, **of_file
    )._replace(version="urn:x" if has_version else None)
    return RUN._replace(action=action, results=[file], **details)


def damage(before=A, findings=None, **details):
    return entry("verify", before, B, "damaged", findings or {"block": None}, **details)


def known(*runs):
    times = [(START + timedelta(days)).isoformat() for days in range(len(runs))]
    dated = [
        run._replace(number=number, started=time, ended=time)
        for number, (run, time) in enumerate(zip(runs, times, strict=True), 1)
    ]
    return replay(dated)["f"]


@pytest.mark.parametrize(
    ("check", "digests"),
    [
        (entry("verify", B, B), {A, B}),
        (entry("verify", B, B, is_partial=True), {A}),
        (damage(B), {A}),
        (entry("verify"), {A}),
    ],
)
def test_only_a_whole_intact_check_adds_to_the_known_digests(check, digests):
    assert set(known(entry("describe", None, A), check).digests) == digests


@pytest.mark.parametrize(
    ("change", "digests"),
    [
        (entry("describe", None, A), {A, B}),
        (entry("describe", None, A, has_accepted=True), {A}),
        (entry("describe", A, C), {C}),
    ],
)
def test_other_digests_end_with_an_accept_or_a_new_version(change, digests):
    assert set(known(entry("verify", A, A), entry("verify", B, B), change).digests) == digests


@pytest.mark.parametrize("found", [damage(is_exact=True), damage(findings={"bytes": C})])
@pytest.mark.parametrize("strict", [{"is_exact": True}, {"has_same_bytes": True}])
def test_strict_damage_takes_a_strict_check(found, strict):
    assert known(found, entry("verify", A, A)).needs_action
    assert not known(found, entry("verify", A, A, **strict)).needs_action


def test_a_check_that_could_not_compare_bytes_expects_none():
    doubt = entry("verify", A, A, "unverifiable", {"bytes": C})
    assert known(doubt).expected_bytes is None


def test_bytes_are_expected_only_while_their_damage_is_open():
    repacked, restored = damage(findings={"bytes": C}), entry("verify", A, A, is_exact=True)
    assert set(known(repacked).digests) == set(known(repacked, damage()).digests) == {C}
    assert set(known(repacked, restored).digests) == {A}
    assert set(known(repacked, restored, damage(is_exact=True)).digests) == {A}


@pytest.mark.parametrize("expected", [A, "d" * 32])
def test_a_lists_digest_is_not_taken_for_another_of_the_bytes(expected):
    file = known(damage(findings={"bytes": expected}, algorithm="sha3-256"))
    assert file.digests == {A: "sha3-256"}


@pytest.mark.parametrize(
    ("runs", "is_gap"),
    [
        ([entry("seal", B, C)], False),
        ([entry("seal", None, A), entry("seal", B, C)], True),
        ([entry("seal", None, A), entry("seal", B, A)], True),
        # A seal and a description each go on from their own digest.
        ([entry("seal", None, A), entry("describe", None, B), entry("seal", A, C)], False),
        ([entry("describe", None, A), entry("seal", None, B), entry("describe", A, C)], False),
        ([entry("describe", None, A), entry("seal", None, B), entry("seal", A, C)], True),
        # A stale one may catch up with the other, but not by an edit.
        ([entry("describe", None, A), entry("seal", B, A)], False),
        ([entry("seal", None, A), entry("describe", B, A)], False),
        ([entry("describe", None, A), entry("seal", B, A, is_edit=True)], True),
    ],
)
def test_what_is_a_gap(runs, is_gap):
    assert known(*runs).needs_action == is_gap


def test_an_accept_closes_the_gap_that_it_makes():
    file = known(entry("seal", None, A), entry("seal", B, C, is_forced=True))
    assert (file.gaps, file.open_gaps) == ([Gap(2, A, B)], [])


def test_an_announced_edit_may_have_happened():
    announced = RUN._replace(action="attempt", attempts=[FILE._replace(before=A, after=B)])
    assert set(known(entry("seal", None, A), announced).digests) == {A, B}


@pytest.mark.parametrize(
    ("made_by", "later", "action"),
    [
        ("seal", entry("unseal"), "unseal"),
        ("seal", entry("unseal", outcome="error"), "seal"),
        ("seal", entry("describe"), "seal"),
        ("describe", entry("unseal"), "describe"),
    ],
)
def test_only_a_sealed_version_is_unsealed(made_by, later, action):
    assert known(entry(made_by, None, A), later).action == action


def test_a_refused_seal_finds_damage_and_is_no_check():
    state = known(entry("seal", A, B, "damaged")).state
    assert state.is_damaged and not state.tried


def test_no_check_holds_across_an_unfinished_entry():
    other = RUN._replace(action="verify", follows_unfinished=True)
    assert known(entry("verify", A, A)).state.last_intact
    assert not known(entry("verify", A, A), other).state.last_intact


def test_a_summary_from_the_future_keeps_no_file_from_being_due():
    ahead = (datetime.now(UTC) + timedelta(9)).timestamp()
    summary = RUN._replace(file_states=[FileHistory(State(intact=ahead)).as_text("f")])
    assert not known(summary).state.last_intact


def test_a_check_that_starts_as_a_change_ends_holds():
    assert State(intact=5, changed=5).last_intact == 5
