"""`calkb.sigma0`: one target, from numbers or from a window on the image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Unpack

import numpy as np

from calkb.backscatter.inputs import amplitude_inputs, amplitudes_of
from calkb.backscatter.targets import (
    Factor,
    Sigma0,
    area_sigma0,
    value_sigma0,
)
from calkb.backscatter.values import calibrated, settled
from calkb.errors import InvalidFact
from calkb.facts.numbers import decibels
from calkb.keywords import Sigma0Keywords
from calkb.lookup.recording import record_of, with_recorded_options
from calkb.lookup.resolving import resolve_with
from calkb.options import OLD_VALUES, VALUE_INPUTS, Options, Use, takes_options
from calkb.products.inputs import ProductLike
from calkb.radiometry.terms import HEIGHT_TERM
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike
from calkb.scenes.plan import Means, Part, ScenePlan

_MOST_AMPLITUDES_RECORDED = 1000  # more are recorded as their mean and their number


@takes_options(Use.SIGMA0)
def sigma0(product: ProductLike, kb: EditionLike = None, **options: Unpack[Sigma0Keywords]) -> Sigma0:
    """The backscatter of a target, with each factor in dB.

    Give `mean_intensity` (mean DN²) or `dn` (amplitudes), with a `column` (and `row`) or an `incidence_angle`.
    `old_sigma0_db` or `old_sigma0`, with `was`, corrects a value that was calibrated otherwise.
    Or give a `window` (column, row, width, height) on a product that has an image, at any `height`.

    >>> facts = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1999-05-01"}
    >>> round(calkb.sigma0(facts, mean_intensity=94406, incidence_angle=23).sigma0_db, 2)
    -10.0
    """
    product, given = with_recorded_options(Use.SIGMA0, product, options)
    amplitudes = None if given.dn is None else amplitudes_of(given.dn)
    given = replace(given, dn=amplitudes)
    ready = settled(given)
    result = _computed(product, kb, ready)
    given = replace(given, surroundings=ready.surroundings, was=None, old_k=None)
    if isinstance(ready.was, KnowledgeBase) and not given.given().keys().isdisjoint(OLD_VALUES):
        given = replace(given, was=ready.was.digest, old_k=ready.old_k)
    if amplitudes is not None and amplitudes.size > _MOST_AMPLITUDES_RECORDED:
        given = replace(given, dn=None, mean_intensity=result.mean_intensity, pixels=amplitudes.size)
    return replace(result, record=record_of(result.resolution, Use.SIGMA0, given))


def _computed(product: ProductLike, kb: EditionLike, given: Options) -> Sigma0:
    if given.method == "simplified" and given.height is not None:
        raise InvalidFact("The simplified method takes no height. Use the comprehensive method.", "height")
    if given.window is not None:
        return _of_a_window(product, kb, given, given.window)
    if given.height is not None:
        raise InvalidFact("height goes with a window. For a value, give the incidence_angle at that height.", "height")
    numbers = {name: value for name in VALUE_INPUTS if (value := getattr(given, name)) is not None}
    if "dn" in numbers:
        numbers |= amplitude_inputs(numbers["dn"])
    inputs = {name: np.array([number], float) for name, number in numbers.items()}
    return value_sigma0(calibrated(resolve_with(product, kb, given), given, inputs))


def _of_a_window(product: ProductLike, kb: EditionLike, given: Options, window: Sequence[int]) -> Sigma0:
    for name in VALUE_INPUTS:
        if getattr(given, name) is not None:
            raise InvalidFact(f"window cannot be combined with {name}, which it takes from the image.", "window")
    plan = ScenePlan.of(product, kb, given)
    area = plan.image.window(window)
    part = Part(plan.around(area), area)
    on_level_ground = area_sigma0(part.scenes[0], part.plan.adc_applied, part.plan.adc_scene.surrounding_intensity)
    if part.span is None:
        return on_level_ground
    sums = np.sum(list(part.on_the_ground(lambda blocks: blocks.sums(blocks.weights()))), axis=0)
    return _at_height(on_level_ground, Means.of(sums))


def _at_height(level: Sigma0, means: Means) -> Sigma0:
    """Correct a result for the ground's height, which moves the look angle and the incidence angle."""
    assert level.beta0_db is not None and level.sigma0_db is not None  # a window of zeros is refused
    assert level.look_angle and level.incidence_angle  # and so is a height with no geometry
    pattern_db = decibels(means.beta0) - level.beta0_db
    angle_db = decibels(means.sigma0) - level.sigma0_db - pattern_db
    factors = Factor(HEIGHT_TERM, pattern_db, None, None), Factor("incidence_angle_at_height", angle_db, None, None)
    return replace(
        level,
        sigma0=means.sigma0,
        sigma0_db=decibels(means.sigma0),
        beta0_db=decibels(means.beta0),
        gamma0_db=decibels(means.gamma0),
        incidence_angle=means.incidence_angle,
        look_angle=level.look_angle + means.incidence_angle - level.incidence_angle,
        factors=level.factors + factors,
    )
