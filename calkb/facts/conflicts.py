"""Facts that contradict each other. The answer follows one of them, and the other is kept as a candidate."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

from calkb.facts.kinds import Fact
from calkb.facts.partial import Period, first_day, labels_in, last_day
from calkb.frozen import plain

PRODUCT_NAME = "product_name"
# The key of a product's conflicts among its parsed facts. No fact can have this name.
CONFLICTS = "~conflicts"
# Parsed facts by name. An edition declares their types, so no type checker can know them.
Facts = dict[str, Any]
# A name's time is seconds from that of the first line, and a catalogue's may be that of a longer strip.
MOST_TIME_APART = timedelta(minutes=20)


class Conflict(NamedTuple):
    """Two facts that disagree about the value of `fact`.

    `loser` has the values that the product would have if the losing fact were right, with None for an absent one.
    It is empty if no product could have them. `statement` names both facts, and says which one is followed.
    """

    fact: str
    loser: tuple[tuple[str, object], ...]
    statement: str
    is_with_the_name: bool = True


def conflicts_in(facts: Facts) -> tuple[Conflict, ...]:
    conflicts: tuple[Conflict, ...] = facts.get(CONFLICTS, ())
    return conflicts


def with_conflicts(facts: Facts, conflicts: Iterable[Conflict]) -> Facts:
    """The facts with these conflicts. A name stays among them only while it contradicts something.

    That is how a stored answer gets the same conflicts again: the other facts in a name are stored as themselves.
    """
    found = dict(facts)
    found.pop(CONFLICTS, None)
    if kept := tuple(conflicts):
        found[CONFLICTS] = kept
    if not any(one.is_with_the_name for one in kept):
        found.pop(PRODUCT_NAME, None)
    return found


def by_the_losers(facts: Facts, lost: Collection[str]) -> Facts:
    """The product as it would be if the losing side were right about these facts. It has no conflicts."""
    changed = with_conflicts(facts, ())
    for conflict in conflicts_in(facts):
        for name, value in conflict.loser if conflict.fact in lost else ():
            if value is None:
                changed.pop(name, None)
            else:
                changed[name] = value
    return changed


def sets_of_losers(facts: Facts) -> Iterator[tuple[str, ...]]:
    """Each set of facts that the losing side could be right about, starting with the empty one."""
    names = [conflict.fact for conflict in conflicts_in(facts) if conflict.loser]
    for size in range(len(names) + 1):
        yield from itertools.combinations(names, size)


def against_the_name(fact: str, given: object, named: object, loser: Mapping[str, object]) -> Conflict:
    statement = f"{fact} is {plain(given)}, but product_name says {plain(named)}. The answer follows {fact}."
    return Conflict(fact, tuple(loser.items()), statement)


def could_be_the_same_day(facts: Facts) -> bool:
    """Whether the product could have been processed on the day of its acquisition."""
    processed = facts.get("processing_date")
    acquired = facts.get("acquisition_time")
    if processed is None or acquired is None:
        return True
    return first_day(processed) <= last_day(acquired) and first_day(acquired) <= last_day(processed)


def predates(facts: Facts, processor: object, declared: Fact) -> bool:
    """Whether the processing date is too early for this processor.

    People give the day of acquisition as the processing date of a download, so that day is never too early.
    """
    since = declared.since.get(str(processor))
    processed = facts.get("processing_date")
    return bool(since and processed and last_day(processed) < since and not could_be_the_same_day(facts))


def name_against_date(facts: Facts, processor: str, declared: Fact) -> Conflict:
    statement = (
        f"processing_date is {facts['processing_date']}, but product_name implies the processor {processor}, whose "
        f"products date from {declared.since[processor]}. The name probably comes from ESA's catalogue, for the same "
        "acquisition, so the answer follows processing_date."
    )
    return Conflict("processor", (("processor", processor),), statement)


def processor_against_date(facts: Facts, declared: Fact) -> Conflict:
    processor = facts["processor"]
    statement = (
        f"processor is {processor}, as given or as a product's name implies, but processing_date is "
        f"{facts['processing_date']}. Its products date from {declared.since[processor]}. "
        f"The answer is for {processor}."
    )
    return Conflict("processor", (("processor", None), ("processor_version", None)), statement, False)


def by_the_named_processor(facts: Facts, declared: Fact) -> Facts | None:
    """The product with the processor of its name after all. None unless that had lost to the processing date."""
    others = [conflict for conflict in conflicts_in(facts) if conflict.fact != "processor"]
    if "processor" in facts or len(others) == len(conflicts_in(facts)):
        return None
    restored = facts | {"processor": by_the_losers(facts, ["processor"])["processor"]}
    return with_conflicts(restored, [*others, processor_against_date(restored, declared)])


def is_among(named: object, given: object, declared: Fact) -> bool:
    """Whether a given label, which may be a group or several labels, allows what a name says."""
    return not set(declared.members_of(labels_in(given))).isdisjoint(declared.members_of([named]))


def holds_the_time(given: date | Period, named: datetime) -> bool:
    """Whether this is a day or a period that the name's time lies in. Libraries turn a bare day into midnight."""
    if isinstance(given, datetime) and given.time() != time():
        return False
    return first_day(given) <= named.date() <= last_day(given)
