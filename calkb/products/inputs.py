"""Turn any product argument (a Product, a mapping or a path) into a Reading."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any, cast

from calkb.errors import InvalidFact
from calkb.facts.product import Product
from calkb.products.reading import Reading, reading_of

ProductLike = Product | Mapping[str, object] | str | os.PathLike[str] | Reading


def as_reading(source: ProductLike, overrides: Mapping[str, object] | None = None) -> Reading:
    """All that is known of a product, even one that will be refused."""
    if isinstance(source, Reading):
        reading = source
    elif isinstance(source, Product):
        reading = reading_of(source)
    elif isinstance(source, Mapping) or hasattr(source, "iloc"):  # or a row of a pandas frame
        reading = Reading().overridden(dict(cast(Any, source).items()))
    elif isinstance(source, str | os.PathLike):
        from calkb.products.discovery import read_path

        reading = read_path(source)
    else:
        raise InvalidFact(f"A product is a Product, a mapping of facts or a path, not {type(source).__name__}.")
    return reading.overridden(overrides) if overrides else reading
