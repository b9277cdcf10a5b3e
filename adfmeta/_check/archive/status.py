"""The state of an archive, from its catalogue alone. Its cost grows only with what is open."""

import heapq
import time
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime

from adfmeta._digest.outcome import FileReport
from adfmeta._errors import Json, Status
from adfmeta._files.names import member_path
from adfmeta._limits import MAX_LISTED_FILES
from adfmeta._records.catalogue.rows import Row, findings_from
from adfmeta._records.catalogue.store import Catalogue
from adfmeta._report.archive import Activity, ArchiveReport, CopyState, time_of

_CLOCK_SLACK = 86400  # seconds; a check that is dated later than this from now does not count


def is_due(checked: float, due: float, now: float) -> bool:
    """Whether a file that was last found intact at the time `checked` needs a check."""
    return not max(now - due, 0) < checked <= now + _CLOCK_SLACK


def add_state(catalogue: Catalogue, report: ArchiveReport) -> None:
    """Give `report` each copy's totals, and the open files, those with fewest good copies first."""
    with catalogue.transaction():
        report.copies = [_copy_state(catalogue, copy) for copy in catalogue.roots]
        report.policy = catalogue.ledger.policy._asdict() | {"head": catalogue.head.digest}
        seen: Counter[str] = Counter()
        ranked = heapq.nsmallest(MAX_LISTED_FILES, _open_rows(catalogue, seen))
    for good, _, _, row in ranked:
        state = row.state
        since = time_of(state.first_damaged if state.is_damaged else state.unverifiable)
        file = FileReport(member_path(catalogue.roots[row.copy], row.name), row.findings)
        report.add(file, name=row.name, copy=row.copy, since=since, good_copies=good)
    report.omitted += seen.total() - len(ranked)
    for each in report.copies:
        if (
            seen[each.name] != each.files["damaged"] + each.files["unverifiable"]
            or catalogue.has_bad_rows
        ):
            each.problem = each.problem or str(catalogue.damage("rows were edited, added or lost"))


def _open_rows(catalogue: Catalogue, seen: Counter[str]) -> Iterator[tuple[int, bool, bytes, Row]]:
    for copy in catalogue.roots:
        others = [c for c in catalogue.roots if c != copy and c not in catalogue.ledger.problems]
        for row in catalogue.open_rows(copy):
            seen[copy] += 1
            twins = (catalogue.row(other, row.name) for other in others)
            good = sum(bool(twin and twin.state.last_intact) for twin in twins)
            yield good, not row.state.is_damaged, row.key, row


def _copy_state(catalogue: Catalogue, copy: str) -> CopyState:
    ledger, now = catalogue.ledger, time.time()
    state, checks = CopyState(copy, ledger.roots[copy]), []
    for status, checked, files, size in ledger.tallies_of(copy):
        kind = str(status)
        if status is Status.INTACT and is_due(checked, ledger.policy.due, now):
            kind = "overdue" if checked else "unchecked"
        state.files[kind] += files
        state.bytes[kind] += size
        checks += [checked] if checked else []
    state.oldest_check = time_of(min(checks)) if checks else None
    if copy in ledger.problems:
        since, state.problem = ledger.problems[copy]
        state.problem_since = time_of(since)
    return state


def activity_since(catalogue: Catalogue, since: datetime) -> Activity:
    """What the runs since then checked, found and took in, the latest first."""
    activity, runs = Activity(since.astimezone(UTC).isoformat(timespec="seconds")), set()
    found: dict[tuple[str, str], dict[str, Json]] = {}
    for number in range(catalogue.head.number, 0, -1):
        event = catalogue.event(number)
        header, counts = event.header, event.header["counts"]
        if datetime.fromisoformat(header["ended"]) < since:
            break
        runs.add(header["started"])
        activity.counts.update(counts)
        is_repair = header["action"] == "repair"
        activity.counts["repaired"] += counts.get("intact", 0) * is_repair
        if not (is_repair or counts.keys() & {"damaged", "accepted", "refused"}):
            continue
        run = {key: header[key] for key in ("copy", "agent", "user", "host", "reason")}
        run["time"] = time_of(datetime.fromisoformat(header["ended"]).timestamp())
        for result in catalogue.body(event)["results"]:
            entry = catalogue.entry(result["entry"])
            name = entry.name if entry else result.get("name", "?")
            findings = findings_from(result.get("accepted") or result.get("findings", ()))
            facts = {"name": name, **run, "what": findings[0].message if findings else "repaired"}
            if "accepted" in result or (is_repair and not findings):
                activity.accepted += [facts][: MAX_LISTED_FILES - len(activity.accepted)]
                continue
            has_room = len(found) < MAX_LISTED_FILES or (run["copy"], name) in found
            if has_room and findings and findings[0].status is Status.DAMAGED:
                found[run["copy"], name] = facts  # open damage is found again each night
    activity.found = sorted(found.values(), key=lambda facts: str(facts["time"]), reverse=True)
    activity.counts["runs"] = len(runs)
    return activity
