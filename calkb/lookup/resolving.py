"""`calkb.resolve` and `calkb.read`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, SupportsFloat, Unpack, overload

from calkb.doubt.conflict_warnings import with_conflict_warnings
from calkb.errors import CalkbError
from calkb.facts.conflicts import CONFLICTS
from calkb.facts.keywords import FactInput, FactKeywords
from calkb.facts.product import Product, ProductWithOwnFacts, facts_of, product_of
from calkb.facts.vocabulary import latest_facts
from calkb.resolver.answering import answer_for
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.overrides import Overrides, parse_overrides
from calkb.resolver.results import Resolution

if TYPE_CHECKING:  # a lookup from facts alone never loads the readers
    from calkb.options import Options
    from calkb.products.inputs import ProductLike
    from calkb.records.run import SavedResult


def resolve(
    product: ProductLike,
    kb: EditionLike = None,
    *,
    k: SupportsFloat | str | None = None,
    nominal_replica_factor: SupportsFloat | str | None = None,
    polarisation: str | None = None,
    tolerance_db: SupportsFloat | str | None = None,
) -> Resolution:
    """The calibration parameters of a Product, a mapping of facts or a path.

    `k` is a number or "header", and `nominal_replica_factor` is the PRI factor. Each overrides the
    rules. `polarisation` picks the image of a product that has two. `tolerance_db` is the most doubt in σ0 to accept.
    Raises a CalkbError if there is no answer. A file that calkb wrote supplies its edition and those options, unless
    they are given.

    >>> facts = {"mission": "ERS-2", "product_type": "PRI", "processor": "PGS", "acquisition_time": "1999-05-01"}
    >>> calkb.resolve(facts).k
    944061.0
    """
    if polarisation is not None or (type(product) is not dict and type(product) is not Product):
        given = {"k": k, "nominal_replica_factor": nominal_replica_factor, "tolerance_db": tolerance_db}
        return _resolve_reading(product, kb, given, polarisation)
    edition = load(kb)
    if not isinstance(product, Product):
        product = product_of(product, edition.facts)
    return _answer(product, edition, parse_overrides(edition, k, nominal_replica_factor, tolerance_db))


def _answer(product: Product, edition: KnowledgeBase, overrides: Overrides) -> Resolution:
    if overrides.tolerance_db is None:
        answer = answer_for(product, edition, overrides)
    else:
        from calkb.doubt.tolerance import answer_within

        answer = answer_within(product, edition, overrides, overrides.tolerance_db)
    return with_conflict_warnings(answer, overrides) if CONFLICTS in facts_of(answer.product) else answer


def _resolve_reading(
    source: ProductLike,
    kb: EditionLike,
    given: Mapping[str, object],
    polarisation: str | None,
    clamp_latitude: bool = False,
) -> Resolution:
    from calkb.lookup.following import with_warning_of_differences

    product, edition, overrides, saved = as_asked(source, kb, given, polarisation)
    if clamp_latitude or (saved and saved.run.options.get("clamp_latitude")):
        overrides = overrides._replace(clamp_latitude=True)
    answer = _answer(product, edition, overrides)
    return with_warning_of_differences(answer, saved) if saved else answer


def as_asked(
    source: ProductLike, kb: EditionLike, given: Mapping[str, object], polarisation: str | None
) -> tuple[Product, KnowledgeBase, Overrides, SavedResult | None]:
    """The product, the edition and the options of a call. A record supplies what is not given."""
    from calkb.lookup.following import edition_and_reading
    from calkb.products.inputs import as_reading

    read = as_reading(source, None if polarisation is None else {"polarisation": polarisation})
    edition, reading = edition_and_reading(read, kb)
    is_ready = polarisation is None and reading is read
    product = source if isinstance(source, Product) and is_ready else reading.product(edition.facts)
    recorded: Mapping[str, object] = reading.saved.run.options if reading.saved else {}
    options = {name: recorded.get(name) if value is None else value for name, value in given.items()}
    return product, edition, parse_overrides(edition, **options), reading.saved


def resolve_with(product: ProductLike, kb: EditionLike, options: Options) -> Resolution:
    if options.clamp_latitude and options.tolerance_db is not None:
        return _resolve_reading(product, kb, options.of_the_lookup, options.polarisation, clamp_latitude=True)
    return resolve(
        product,
        kb,
        k=options.k,
        nominal_replica_factor=options.nominal_replica_factor,
        polarisation=options.polarisation,
        tolerance_db=options.tolerance_db,
    )


def resolve_for_sigma0(product: ProductLike, kb: EditionLike, options: Options) -> Resolution:
    """Under a tolerance, σ0 can do without a replica power too."""
    answer = resolve_with(product, kb, options)
    if answer.tolerance_db is None or options.method == "simplified":
        return answer
    from calkb.doubt.tolerance import with_replica_assumed

    return with_replica_assumed(answer)


def resolve_again(answer: Resolution, edition: KnowledgeBase) -> Resolution | CalkbError:
    """The same product with the same options, by another edition."""
    try:
        again = _answer(
            answer.product, edition, parse_overrides(edition, **answer.record.options)._replace(clamp_latitude=True)
        )
    except CalkbError as error:
        return error
    return replace(again, replica_is_assumed=answer.replica_is_assumed)


@overload
def read(path: str | os.PathLike[str], /, **facts: Unpack[FactKeywords]) -> Product: ...
@overload
def read(path: str | os.PathLike[str], /, kb: EditionLike, **facts: FactInput) -> ProductWithOwnFacts: ...
def read(path: str | os.PathLike[str], /, kb: EditionLike = None, **facts: object) -> Product:
    """The Product in a folder, a file, an archive, or a JSON or TOML file of facts.

    Facts given as keywords add to those of the file, or replace them. `kb` is needed only for an edition's own facts.

    >>> scene = calkb.synthesize("scene", columns=200, rows=100, latitude=52.5, longitude=5.5, sigma0_db=-10)
    >>> calkb.read(scene).columns
    200
    """
    from calkb.products.inputs import as_reading

    return as_reading(path, facts).product(latest_facts() if kb is None else load(kb).facts)
