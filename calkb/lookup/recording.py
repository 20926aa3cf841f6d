"""The record of a call, and the options that a record supplies when it is the product of one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

from calkb.facts.product import Product
from calkb.options import Options, Use
from calkb.products.inputs import ProductLike, as_reading
from calkb.records.options import inherited_options, with_options
from calkb.records.run import InputFile, RunRecord
from calkb.resolver.results import Resolution


def record_of(answer: Resolution, use: Use, options: Options, more_inputs: Iterable[InputFile] = ()) -> RunRecord:
    if options.polarisation is not None:
        options = replace(options, polarisation=answer.product.polarisation)
    return with_options(answer.record, use, options, more_inputs)


def with_recorded_options(use: Use, product: ProductLike, given: Mapping[str, object]) -> tuple[ProductLike, Options]:
    """Read the product and parse the options. If the product is a record, it supplies those that are not given."""
    options = Options.parse(use, given)
    if type(product) in (dict, Product):
        return product, options
    reading = as_reading(product)
    if reading.saved:
        options = inherited_options(reading.saved, use, given)
    return (product if isinstance(product, Product) else reading), options
