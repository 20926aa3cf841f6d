"""Known calibration sites: where they are in an image, and whether they were there at the time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from calkb.editions.rules import SITE_PREFIX, Reference
from calkb.errors import InvalidFact, Notice, OutOfRange, WarningCode, did_you_mean, shown
from calkb.facts.dates import day_of
from calkb.facts.kinds import normalised
from calkb.geolocation.geodesy import normal_of
from calkb.scenes.product_image import ProductImage


@dataclass(frozen=True)
class Sighting:
    name: str
    column: float
    row: float
    nominal_rcs_dbm2: float | None
    warnings: tuple[Notice, ...]
    is_passive: bool


def find_site(image: ProductImage, name: str) -> Sighting:
    references = image.resolution.knowledge_base.references
    sites = {key.removeprefix(SITE_PREFIX): site for key, site in references.items() if key.startswith(SITE_PREFIX)}
    by_spelling = {
        normalised(spelling): key for key, site in sites.items() for spelling in (key, *site.value.get("names", ()))
    }
    if normalised(name) not in by_spelling:
        listed = ", ".join(
            f"{key} ({site.value['names'][0]})" if "names" in site.value else key for key, site in sites.items()
        )
        raise InvalidFact(f"target: {shown(name)} is not one of {listed}.{did_you_mean(name, sites)}", "target")
    key = by_spelling[normalised(name)]
    latitude, longitude = sites[key].value["latitude"], sites[key].value["longitude"]
    warnings = tuple(
        Notice(WarningCode.ADVISORY, f"{text} ({sites[key].source}.)")
        for text in _inactivity_warnings(image, key, sites[key])
    )
    geolocation = image.geolocation.require("a place cannot be found in it. Give a pixel", "at")
    row, column = map(float, geolocation.pixels(normal_of(latitude, longitude), sites[key].value.get("height")))
    if math.isnan(row):
        raise OutOfRange(
            with_warnings(f"{key} ({latitude:.4f}°, {longitude:.4f}°) is outside this image.", warnings), "target"
        )
    site = sites[key].value
    return Sighting(key, column, row, site.get("nominal_rcs_dbm2"), warnings, site.get("passive", False))


def with_warnings(message: str, warnings: tuple[Notice, ...]) -> str:
    return " ".join((message, *(notice.message for notice in warnings)))


def _inactivity_warnings(image: ProductImage, key: str, site: Reference) -> Iterator[str]:
    acquired = image.resolution.product.acquisition_time
    facts = site.value
    if acquired is None:
        yield f"The product has no acquisition_time, so it is unknown whether {key} was active."
    else:
        day = day_of(acquired)
        if not facts.get("first_day", day) <= day <= facts.get("last_day", day):
            yield (
                f"{key} was not active on {day}, as far as is known: "
                f"it was seen from {facts.get('first_day', '?')} to {facts.get('last_day', '?')}."
            )
        if "moved" in facts:
            absence = image.resolution.knowledge_base.reference(f"absence.{facts['moved']}").value
            if any(period["first_day"] <= day <= period["last_day"] for period in absence["periods"]):
                yield f"{absence['message']}, so {key} was probably not there on {day}."
    if "caution" in facts:
        yield facts["caution"]
