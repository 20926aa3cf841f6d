"""One way in for whatever a caller calls a product: a Product, a mapping or a path."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from calkb.errors import InvalidFact
from calkb.facts.parsing import FACTS, parse_facts
from calkb.facts.product import Product, assemble
from calkb.facts.vocabulary import VALUES
from calkb.products.reading import GIVEN, Reading

ProductLike = Product | Mapping[str, Any] | str | os.PathLike[str] | Reading


def gather(source: ProductLike, overrides: Mapping[str, Any] | None = None) -> Reading:
    """All that is known of a product, even one that will be refused."""
    if isinstance(source, Reading):
        reading = source
    elif isinstance(source, Product):
        reading = _reading_of(source)
    elif isinstance(source, Mapping):
        reading = Reading().overridden(source)
    elif isinstance(source, str | os.PathLike):
        from calkb.products.finding import read_path

        reading = read_path(source)
    else:
        raise InvalidFact(f"A product is a Product, a mapping of facts or a path, not {type(source).__name__}.")
    return reading.overridden(overrides) if overrides else reading


def _reading_of(product: Product) -> Reading:
    read = product._reading or Reading()
    facts = {name: value for name, value in vars(product).items() if name in FACTS}
    origins = {name: read.origins[name] if read.facts.get(name) == facts[name] else GIVEN for name in facts}
    return replace(read, facts=facts, origins=origins)


def as_product(source: ProductLike, facilities: Collection[str]) -> Product:
    if type(source) is dict:
        return assemble(parse_facts(source), facilities)
    return source if isinstance(source, Product) else gather(source).product(facilities)


def read(path: str | os.PathLike[str], /, **facts: Any) -> Product:
    """The Product in a folder, a file, an archive, or a JSON or TOML file of facts.

    Facts given as keywords add to those of the file, or replace them.
    """
    return gather(path, facts).product(VALUES["facility"])
