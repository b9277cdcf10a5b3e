"""The state rule, against a plain walk through the events in the order of their times."""

import random

import pytest

from adfmeta import Status
from adfmeta._digest.state import Event, State, Step, state_of, verdict


def walked(events):
    """The open findings (True for a strict one), whether the last check failed, and what holds."""
    found, failed, holds = set(), False, 0
    for step, time, is_exact, is_full in sorted(events, key=lambda event: event.time):
        if step is Step.DAMAGED:
            found, holds = found | {is_exact}, 0
        elif step is Step.ACCEPTED:
            found, failed, holds = set(), False, 0
        elif step is Step.CHANGED:
            holds = 0
        elif is_full and step is Step.UNVERIFIABLE:
            failed, holds = True, 0
        elif is_full:
            found, failed = set() if is_exact else found - {False}, False
            holds = 0 if found else time
    return "damaged" if found else "unverifiable" if failed else "intact", holds


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_storing_does_not_matter(seed):
    chance = random.Random(seed)
    for _ in range(300):
        events = [
            Event(chance.choice(list(Step)), time, chance.random() < 0.5, chance.random() < 0.8)
            for time in chance.sample(range(1, 99), chance.randrange(7))
        ]
        state = state_of(events)
        assert (state.status, state.last_intact) == walked(events), events
        checks = (e for e in events if e.is_full and e.step not in (Step.CHANGED, Step.ACCEPTED))
        assert state.tried == max((event.time for event in checks), default=0)


@pytest.mark.parametrize("is_exact", [False, True])
@pytest.mark.parametrize("good", [Step.INTACT, Step.ACCEPTED])
def test_at_equal_times_bad_news_wins(good, is_exact):
    assert state_of([Event(Step.DAMAGED, 5, is_exact), Event(good, 5, True)]).is_damaged
    assert state_of([Event(Step.UNVERIFIABLE, 5), Event(good, 5)]).status == "unverifiable"


def test_damage_is_open_since_it_was_first_found():
    steps = [Step.DAMAGED, Step.INTACT, Step.DAMAGED, Step.UNVERIFIABLE, Step.DAMAGED]
    assert state_of(Event(step, time) for time, step in enumerate(steps, 1)).first_damaged == 3


def test_what_is_due():
    state = state_of([Event(Step.INTACT, 5)])
    assert [state.is_due(since) for since in (-1, 4, 5, 6)] == [False, False, True, True]
    assert State().is_due(-1)


def test_a_run_without_an_answer_shows_nothing_unless_nothing_was_due():
    assert (verdict([]), verdict([], is_up_to_date=True)) == ("unverifiable", "intact")
    assert verdict([Status.INTACT, Status.DAMAGED, Status.ERROR], is_up_to_date=True) == "damaged"
