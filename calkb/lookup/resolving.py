"""`calkb.resolve` and `calkb.read`."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, SupportsFloat, Unpack, overload

from calkb.facts.keywords import FactInput, FactKeywords
from calkb.facts.product import Product, ProductWithOwnFacts, product_of
from calkb.facts.vocabulary import latest_facts
from calkb.resolver.answering import answer_for
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Resolution

if TYPE_CHECKING:  # a lookup from facts alone never loads the readers
    from calkb.options import Options
    from calkb.products.inputs import ProductLike


def resolve(
    product: ProductLike,
    kb: EditionLike = None,
    *,
    k: SupportsFloat | str | None = None,
    nominal_replica_factor: SupportsFloat | str | None = None,
    polarisation: str | None = None,
) -> Resolution:
    """The calibration parameters of a Product, a mapping of facts or a path.

    `k` is a number or "header", and `nominal_replica_factor` is the PRI factor. Each overrides the
    rules. `polarisation` picks the image of a product that has two. Raises a CalkbError if there is no answer.
    A file that calkb wrote supplies its edition and those options, unless they are given.
    """
    if polarisation is not None or (type(product) is not dict and type(product) is not Product):
        return _resolve_reading(product, kb, k, nominal_replica_factor, polarisation)
    edition = load(kb)
    if not isinstance(product, Product):
        product = product_of(product, edition.facts)
    return answer_for(product, edition, k, nominal_replica_factor)


def _resolve_reading(
    given: ProductLike, kb: EditionLike, k: object, nominal_replica_factor: object, polarisation: str | None
) -> Resolution:
    from calkb.lookup.following import edition_and_reading, with_warning_of_differences
    from calkb.products.inputs import as_reading

    read = as_reading(given, None if polarisation is None else {"polarisation": polarisation})
    edition, reading = edition_and_reading(read, kb)
    is_ready = polarisation is None and reading is read
    product = given if isinstance(given, Product) and is_ready else reading.product(edition.facts)
    if reading.saved is None:
        return answer_for(product, edition, k, nominal_replica_factor)
    recorded = reading.saved.run.options
    k = recorded.get("k") if k is None else k
    factor = recorded.get("nominal_replica_factor") if nominal_replica_factor is None else nominal_replica_factor
    return with_warning_of_differences(answer_for(product, edition, k, factor), reading.saved)


def resolve_with(product: ProductLike, kb: EditionLike, options: Options) -> Resolution:
    return resolve(
        product,
        kb,
        k=options.k,
        nominal_replica_factor=options.nominal_replica_factor,
        polarisation=options.polarisation,
    )


@overload
def read(path: str | os.PathLike[str], /, **facts: Unpack[FactKeywords]) -> Product: ...
@overload
def read(path: str | os.PathLike[str], /, kb: EditionLike, **facts: FactInput) -> ProductWithOwnFacts: ...
def read(path: str | os.PathLike[str], /, kb: EditionLike = None, **facts: object) -> Product:
    """The Product in a folder, a file, an archive, or a JSON or TOML file of facts.

    Facts given as keywords add to those of the file, or replace them. `kb` is needed only for an edition's own facts.
    """
    from calkb.products.inputs import as_reading

    return as_reading(path, facts).product(latest_facts() if kb is None else load(kb).facts)
