"""What a report says about a series. The methods come from its JSON alone, so a saved series gives the same."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from datetime import date

import numpy as np

from calkb.errors import InvalidFact, Notice, UnreadableProduct
from calkb.files.members import local_file
from calkb.frozen import Json
from calkb.lookup.resolving import resolve_for_sigma0
from calkb.options import Options, Use, options_for
from calkb.products.inputs import as_reading
from calkb.records.reading import read_series
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load, with_digest
from calkb.timeseries.results import Series
from calkb.trail.findings import Findings
from calkb.trail.report import Report, report_of


def report_of_series(series: Series) -> Report:
    found = _findings(series.knowledge_base, series.to_dict())
    found.notes += [notice.message for notice in series.warnings]
    found.warnings.clear()  # the points themselves can tell which of their warnings are alike
    for number, point in enumerate(series.points, 1):
        numbers = np.array([number])
        for notice in point.warnings:
            found.add_warning(notice, numbers)
        for name in point.to_find:
            found.wanted[name].widened.add(numbers)
        if point.error_budget:
            found.largest_errors[max(point.error_budget.terms, key=lambda term: term.width_db).name].add(numbers)
    found.add_points(len(series.points), lambda places: [series.points[at].for_a_plot() for at in places])
    return report_of(found, {point.product for point in series.points})


def report_of_saved_series(path: str, editions: Iterable[EditionLike]) -> Report:
    """It has the methods and the BibTeX. The series' edition is looked for among the built-in ones and `editions`."""
    saved = read_series(local_file(path))
    if saved.run is None:
        raise InvalidFact(f"{saved.file} is from before 1.4.0, and does not record its run. Run the series again.")
    edition = with_digest(saved.run.knowledge_base["digest"], *map(load, editions))
    if edition is None:
        raise InvalidFact(f"{saved.file} was made with {saved.run.edition_label}. Give its folder as `kb`.", "kb")
    try:
        return report_of(_findings(edition, saved.content))
    except (KeyError, TypeError, ValueError) as error:
        raise UnreadableProduct(f"{saved.file} is damaged: a point cannot be read ({error}).") from None


def _findings(edition: KnowledgeBase, series: Json) -> Findings:
    options = series["record"]["options"]
    found = Findings(edition, series["area"], "point", options)
    found.software = series["record"]["software"]
    of_the_lookup = {name: options.get(name) for name in (*options_for(Use.BATCH), "clamp_latitude")}
    places = defaultdict(list)
    for at, point in enumerate(series["points"]):
        places[point["product"], point["polarisation"]].append(at)
    for record in series["records"]:
        own = places[record["product"], record["polarisation"]]
        points = [series["points"][at] for at in own]
        product = as_reading(record["resolution"]["product"]).product(edition.facts)
        answer = resolve_for_sigma0(product, edition, Options.parse(Use.SERIES, of_the_lookup))
        k = np.array([point["k"] for point in points], float)
        found.add_product(answer, k, np.array([point["adc_applied"] for point in points]))
        if product.header_k:
            found.add_corrections(
                answer, np.array(own) + 1, {"calibration_constant": 10 * np.log10(product.header_k / k)}
            )
    for number, point in enumerate(series["points"], 1):
        found.add_days([date.fromisoformat(point["acquisition_time"][:10])])
        found.without_speckle += point["speckle_90_db"] is None
        for warning in point["warnings"]:
            found.add_warning(Notice(warning["code"], warning["message"]), np.array([number]))
    found.low_bounds.add(np.array([point["error_low_db"] for point in series["points"]], float))
    found.high_bounds.add(np.array([point["error_high_db"] for point in series["points"]], float))
    for skipped in series["skipped"]:
        found.notes.append(f"{skipped['product']} was skipped. {skipped['reason']}")
    found.about_the_input += _about_the_input(series)
    return found


def _about_the_input(series: Json) -> list[str]:
    inputs = (one for record in series["records"] for one in record["resolution"]["record"]["inputs"])
    checksums = sorted({one["sha256"] for one in inputs})
    checksum = hashlib.sha256("".join(f"{one}\n" for one in checksums).encode()).hexdigest()
    sentences = [f"Each value is the mean, in linear power, over {series['area']}."]
    if left_out := sum(skipped["is_at_place"] for skipped in series["skipped"]):
        sentences.append(f"Another {left_out} at that place could not be calibrated.")
    return [*sentences, f"The sorted list of the checksums of the products' headers has the SHA-256 {checksum}."]
