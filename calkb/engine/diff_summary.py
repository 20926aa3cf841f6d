"""Fold the cases of a diff that are nearly the same, and group them into the changes that a reader would name."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from calkb.editions.conditions import AnyOf, Condition, When, Within, labels_of
from calkb.editions.value_changes import COVERAGE, Change

T = TypeVar("T")
Key = TypeVar("Key", bound=Hashable)
Case = tuple[Change, When]


class Fold(NamedTuple):
    """Similar changes of one parameter. `when` holds all their products, and perhaps others."""

    changes: list[Change]
    when: When


def topics(cases: Sequence[Case]) -> list[tuple[Condition | str, list[Fold]]]:
    """The folds by topic: a yes-or-no fact that is true in those of several parameters, or else their parameter."""
    folds = [
        Fold([change for change, _ in group], _common_conditions([when for _, when in group]))
        for _, group in _largest_groups(cases, _likenesses)
    ]
    parameters_of: dict[Condition, set[str]] = defaultdict(set)
    for fold in folds:
        for flag in _true_flags(fold.when):
            parameters_of[flag].add(fold.changes[0].parameter)

    def possible_topics(fold: Fold) -> list[Condition | str]:
        return [*(flag for flag in _true_flags(fold.when) if len(parameters_of[flag]) > 1)] or [
            fold.changes[0].parameter
        ]

    return _largest_groups(folds, possible_topics)


def _likenesses(case: Case) -> list[Hashable]:
    """Cases are alike if they end at one value, move by the same dB, or both had no number before."""
    change, _ = case
    if change.parameter == COVERAGE:
        return [change]
    keys: list[Hashable] = [(change.parameter, "after", change.after, change.db is None)]
    if change.db is not None:
        keys.append((change.parameter, "db", round(change.db, 3)))
    elif change.before is None or isinstance(change.before, str):
        keys.append((change.parameter, "before", change.before))
    return keys


def _largest_groups(items: Sequence[T], keys_of: Callable[[T], Iterable[Key]]) -> list[tuple[Key, list[T]]]:
    """Each item goes to the commonest of its keys. The groups are in the order of their first items."""
    counts: dict[Key, int] = defaultdict(int)
    for key in (key for item in items for key in keys_of(item)):
        counts[key] += 1
    groups: dict[Key, list[T]] = defaultdict(list)
    for item in items:
        groups[max(keys_of(item), key=counts.__getitem__)].append(item)
    return list(groups.items())


def _true_flags(when: When) -> list[Condition]:
    return [one for one in when if isinstance(one, AnyOf) and one.declared.kind == "flag" and one.accepted == (True,)]


def _common_conditions(whens: list[When]) -> When:
    """The narrowest condition on each fact that all of them meet."""
    if len(whens) == 1:
        return whens[0]
    by_fact = defaultdict(list)
    for condition in (condition for when in whens for condition in when):
        by_fact[condition.fact].append(condition)
    joined = (_either(conditions) for conditions in by_fact.values() if len(conditions) == len(whens))
    return tuple(condition for condition in joined if condition)


def _either(conditions: list[Condition]) -> Condition | None:
    """None if together they accept everything."""
    fact = conditions[0].declared
    if labels := labels_of(fact):
        accepted = {label for one in conditions if isinstance(one, AnyOf) for label in one.accepted}
        return AnyOf(fact, tuple(filter(accepted.__contains__, labels))) if len(accepted) < len(labels) else None
    ranges = [one for one in conditions if isinstance(one, Within)]
    lows, highs = ([interval[end] for one in ranges for interval in one.intervals] for end in (0, 1))
    span = ((None if None in lows else min(lows), None if None in highs else max(highs)),) if lows else ()
    absent = any(one.absent for one in ranges)
    return None if span == ((None, None),) and absent == fact.can_be_absent else Within(fact, span, absent)
