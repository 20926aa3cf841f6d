"""The options that a record supplies when it is given as the product of a calculation."""

from __future__ import annotations

from collections.abc import Mapping

from calkb.facts.product import Product
from calkb.options import Options, Use, options_for
from calkb.products.inputs import ProductLike, as_reading
from calkb.records.run import Kind

_GENERAL = ("adc", "clamp_latitude")
# These go together: to give one is to ask about another target or place, so none of the recorded ones holds.
_GROUPS = {
    Use.SIGMA0: (
        ("mean_intensity", "dn", "window", "height", "pixels", "surrounding_intensity"),
        ("column", "row", "incidence_angle", "look_angle", "slant_range_km"),
        ("method",),
    ),
    Use.GAINS: (("row", "along_track", "incidence_angles"), ("step",)),
}
_WRITTEN_BY = {Use.SIGMA0: Kind.SIGMA0, Use.GAINS: Kind.GAINS}


def with_recorded_options(use: Use, product: ProductLike, given: Mapping[str, object]) -> tuple[ProductLike, Options]:
    """The product, read, and the options. Those that are given win. The resolver supplies its own."""
    options = Options.parse(use, given)
    if type(product) in (dict, Product):
        return product, options
    reading = as_reading(product)
    if not isinstance(product, Product):
        product = reading
    if reading.saved is None:
        return product, options
    stated = {name: value for name, value in given.items() if value is not None}
    names = [name for name in _GENERAL if name in options_for(use)]
    if reading.saved.kind is _WRITTEN_BY[use]:
        names += [name for group in _GROUPS[use] if stated.keys().isdisjoint(group) for name in group]
    recorded = {name: value for name, value in reading.saved.run.options.items() if name in names}
    return product, Options.parse(use, recorded | stated)
