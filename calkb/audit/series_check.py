"""Check the JSON of a series: each product's answer, and with the products every point."""

from __future__ import annotations

from dataclasses import fields, replace

from calkb.audit.findings import Findings
from calkb.audit.record_check import NEEDS_PRODUCT, AtHand, RecordCheck, comparer_for, report_missing_edition
from calkb.errors import CalkbError, UnreadableProduct
from calkb.facts.dates import parse_moment
from calkb.frozen import Json, plain
from calkb.options import Use
from calkb.products.results import reading_from
from calkb.records.run import SavedSeries
from calkb.resolver.loading import with_digest
from calkb.resolver.results import Resolution
from calkb.timeseries.groups import groups_of
from calkb.timeseries.point import Point
from calkb.timeseries.series import series

_FACTS_OF_A_POINT = (
    *("mission", "product_type", "polarisation", "acquisition_time"),
    *("header_k", "facility", "processor", "processing_date", "swath"),
)


def check_series(location: str, saved: SavedSeries, at_hand: AtHand, findings: Findings) -> None:
    if saved.run is None:
        findings.leave(location, "A series from before 1.4.0 holds no records of its products.", ["everything"])
        return
    comparer = comparer_for(findings, location, saved.run)
    edition = with_digest(saved.run.knowledge_base["digest"], *at_hand.editions)
    if edition is None:
        report_missing_edition(comparer, saved.run)
        return
    findings.answers += len(saved.records)
    if at_hand.product is not None:
        comparer.excuse(
            "They say where the files were.", "points.product", "records.product", "*.product_name", "*inputs.file"
        )
        comparer.excuse("They depend on which other files were given.", "skipped", "elsewhere")
        comparer.excuse("They name files, which may have been renamed.", "area", "height")
        again = series(at_hand.product, kb=edition, **at_hand.options(saved.file, saved.run, Use.SERIES))
        comparer.compare(saved.content, again)
        comparer.confirm("every point and group, and each product's checksums and parameters")
        return
    answers = {}
    for record in saved.records.values():
        check = RecordCheck(reading_from(location, record), at_hand, findings)
        source = check.source()
        assert source
        try:
            answer = check.answer(source, edition)
        except CalkbError as error:
            check.comparer.differ(f"the answer for {record.content['product']}", None, error.message)
            continue
        check.comparer.compare(record.answer, answer, "records.resolution")
        answers[record.content["product"], record.content.get("polarisation", "")] = answer
    try:
        points = saved.content["points"]
        expected = [_of_its_answer(answers.get((point["product"], point["polarisation"]))) for point in points]
        groups = list(groups_of(map(_as_point, points)))
    except (LookupError, TypeError, ValueError, AttributeError):
        raise UnreadableProduct(f"{location} is a damaged record of calkb: its points are incomplete.") from None
    comparer.compare(
        [{key: point.get(key) for key in own} for point, own in zip(points, expected, strict=True)], expected, "points"
    )
    comparer.compare(saved.content.get("groups"), groups, "groups")
    comparer.compare(saved.content["knowledge_base"], edition, "knowledge_base")
    measured = [one.name for one in fields(Point) if one.name not in (*_FACTS_OF_A_POINT, "k", "k_rule", "_answer")]
    comparer.leave(NEEDS_PRODUCT, *(f"points.{name}" for name in measured), "any point or key that was removed")
    comparer.leave(NEEDS_PRODUCT, "area", "height", "skipped", "elsewhere", "warnings", "record")
    comparer.confirm("each product's parameters, each point's facts and K, and that the groups follow from the points")


def _of_its_answer(answer: Resolution | None) -> Json:
    """What a point repeats from its product's answer."""
    if answer is None:
        return {"product": "one that has a record"}
    facts = {name: plain(getattr(answer.product, name)) for name in _FACTS_OF_A_POINT if name != "polarisation"}
    return facts | {"k": answer.k, "k_rule": answer.parameters["k"].rule}


def _as_point(stored: Json) -> Point:
    point = Point(**{one.name: stored[one.name] for one in fields(Point) if one.name[0] != "_"})
    return replace(point, acquisition_time=parse_moment(stored["acquisition_time"]))
