"""The summary of a series: its points by group, and what may explain a step between two groups."""

from __future__ import annotations

import cmath
import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta

from calkb.facts.dates import start_of
from calkb.frozen import Result
from calkb.timeseries.places import Label
from calkb.timeseries.point import Point

_ONE_PASS = timedelta(minutes=20)  # a fifth of an orbit
_OTHER_ANGLE_DEGREES = 2
_OTHER_SEASON = 0.75  # between mean dates on a unit circle: 45 days, for groups that each keep to one time of year
_FEWEST_PASSES = 3


@dataclass(frozen=True)
class Group(Result):
    """The mean and the sample standard deviation are of γ0 in dB. Frames of one pass count once.

    `step_db` is from the group before it with the same area and polarisation. Its standard error needs two passes
    in each. `caveats` name what else than the rules could explain the step.
    """

    mission: str
    product_type: str
    k_rule: str
    polarisation: str | None
    count: int
    gamma0_db: float
    deviation_db: float | None
    incidence_angle: float
    step_db: float | None
    step_error_db: float | None
    area: Label = None
    caveats: tuple[str, ...] = ()


def groups_of(points: Iterable[Point]) -> Iterator[Group]:
    """By area and polarisation, and then in the order of their first points. The points are in order of time."""
    lines: dict[object, dict[object, list[Point]]] = defaultdict(lambda: defaultdict(list))
    for point in points:
        lines[point.area, point.polarisation][point.mission, point.product_type, point.k_rule].append(point)
    for line in lines.values():
        before: tuple[Group, list[Point]] | None = None
        for members in line.values():
            group = _group(members)
            if before:
                group = _with_step(group, members, *before)
            yield group
            before = group, members


def passes_of(points: Iterable[Point]) -> list[list[Point]]:
    """Overlapping frames of one pass show the same echoes."""
    passes: list[list[Point]] = []
    for point in points:
        if passes and start_of(point.acquisition_time) - start_of(passes[-1][0].acquisition_time) < _ONE_PASS:
            passes[-1].append(point)
        else:
            passes.append([point])
    return passes


def _group(members: list[Point]) -> Group:
    passes = passes_of(members)
    values = [statistics.fmean(point.gamma0_db for point in frames) for frames in passes]
    first = members[0]
    return Group(
        mission=first.mission,
        product_type=first.product_type,
        k_rule=first.k_rule,
        polarisation=first.polarisation,
        count=len(values),
        gamma0_db=statistics.fmean(values),
        deviation_db=statistics.stdev(values) if len(values) > 1 else None,
        incidence_angle=statistics.fmean(frames[0].incidence_angle for frames in passes),
        step_db=None,
        step_error_db=None,
        area=first.area,
    )


def _with_step(group: Group, members: list[Point], before: Group, earlier: list[Point]) -> Group:
    error = None
    if before.deviation_db is not None and group.deviation_db is not None:
        error = math.sqrt(group.deviation_db**2 / group.count + before.deviation_db**2 / before.count)
    swaths = [{point.swath for point in side} for side in (members, earlier)]
    step_db = group.gamma0_db - before.gamma0_db
    doubts = {
        "incidence angle": abs(group.incidence_angle - before.incidence_angle) > _OTHER_ANGLE_DEGREES,
        "swath": None not in swaths[0] | swaths[1] and swaths[0] != swaths[1],
        "pass direction": {one.orbit_state for one in members} != {one.orbit_state for one in earlier},
        "season": abs(_season(members) - _season(earlier)) > _OTHER_SEASON,
        "the accuracy of the calibration": abs(step_db) <= _accuracy_db(members) + _accuracy_db(earlier),
        "too few points": min(group.count, before.count) < _FEWEST_PASSES,
    }
    caveats = tuple(name for name, holds in doubts.items() if holds)
    return replace(group, step_db=step_db, step_error_db=error, caveats=caveats)


def _accuracy_db(points: list[Point]) -> float:
    """The widest term `calibration` of their budgets. It is infinite if no accuracy is claimed."""
    terms = (term for point in points if point.error_budget for term in point.error_budget.terms)
    return max((term.width_db / 2 for term in terms if term.name == "calibration"), default=0.0)


def _season(points: list[Point]) -> complex:
    days = [point.acquisition_time.timetuple().tm_yday for point in points]
    return sum(cmath.rect(1, math.tau * day / 365.25) for day in days) / len(days)
