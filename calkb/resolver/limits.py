"""An edition's limits of plausibility, and the values of K that it lists."""

from __future__ import annotations

from datetime import date
from functools import cache
from typing import TypeVar

from calkb.editions.conditions import Within, holds, may_hold
from calkb.editions.coverage import REQUIRED
from calkb.editions.edition import Edition
from calkb.editions.rules import Reference, Rule
from calkb.engine.parameters import Parameters
from calkb.facts.dates import start_of
from calkb.facts.numbers import NEGLIGIBLE_DB
from calkb.facts.vocabulary import Facts
from calkb.frozen import Json

T = TypeVar("T")
K_LABELS = ("mission", "product_type", "swath", "polarisation")


class _ByMission(dict[str | None, T]):
    def __missing__(self, several: str) -> T:
        return self[None]


class Plausibility:
    """What the checks need of an edition, worked out once. Older editions have no limits, and so check nothing."""

    def __init__(self, edition: Edition) -> None:
        self.edition = edition
        self.k_rules = cache(self._k_rules)
        self.constants = cache(self._constants)
        # The facts that a parameter may take its value from. The option k=header takes it from the header.
        self.sources_of_values = sorted({"header_k", *(rule.from_fact for rule in edition.rules if rule.from_fact)})
        split_days = _split_days(edition)
        references = [one for key, one in edition.references.items() if key.startswith("limits")]
        self.by_mission = _ByMission[Json]()
        self.source_by_mission = _ByMission[dict[str, Reference]]()
        self.steady_replica = [one for key, one in edition.references.items() if key.startswith("steady-replica")]
        for mission in (None, *edition.facts["mission"].values):
            fitting = [one for one in references if may_hold(one.when, {"mission": mission})]
            limits = {name: value for one in fitting for name, value in one.value.items()}
            self.source_by_mission[mission] = {name: one for one in fitting for name in one.value}
            if since := edition.facts["processor"].since.get(limits.get("download_processor", "")):
                limits.setdefault("downloads_since", since)
            self.by_mission[mission] = limits | {"split_days": split_days}

    def replica_variation_db(self, facts: Facts) -> float:
        """How much the replica power varies for this product. A steady period counts only if it surely holds."""
        steady = [one for one in self.steady_replica if all(holds(condition, facts) for condition in one.when)]
        anywhen = self.by_mission[facts.get("mission")].get("replica_variation_db", 0.0)
        return float(min([anywhen, *(one.value["replica_variation_db"] for one in steady)]))

    def _k_rules(self, *labels: str | None) -> tuple[Rule, ...]:
        """The rules that give a K to some product with these K_LABELS."""
        facts = dict(zip(K_LABELS, labels, strict=False))
        rules = [rule for rule in self.edition.rules if rule.parameter == REQUIRED and rule.value]
        return tuple(rule for rule in rules if may_hold(tuple(one for one in rule.when if one.fact in facts), facts))

    def _constants(self, *labels: str | None) -> tuple[float, ...]:
        """Every K of those rules, in rising order."""
        return tuple(sorted({rule.value for rule in self.k_rules(*labels)}))


def _split_days(edition: Edition) -> frozenset[date]:
    """The days during which a rule on acquisition_time begins or ends."""
    conditions = (one for rule in edition.rules for one in rule.when if one.fact == "acquisition_time")
    bounds = {bound for one in conditions if isinstance(one, Within) for bound in one.bounds}
    return frozenset(bound.date() for bound in bounds if bound != start_of(bound.date()))


def k_tolerance(parameters: Parameters) -> float:
    return parameters.value("header_k_tolerance_db") or NEGLIGIBLE_DB


def k_differs(header_k: float, k: float, tolerance_db: float) -> bool:
    slack = 10 ** (tolerance_db / 10)
    return not k / slack <= header_k <= k * slack


def is_from_a_namesake(limits: Json, facility: str | None, processor: str | None, edition: Edition) -> bool:
    """Whether another agency's processor that has the name of ESA's made the product."""
    namesake = limits.get("namesake")
    if not (namesake and facility) or processor != namesake["processor"] or facility in edition.facts.facilities:
        return False
    return facility.upper().startswith(namesake["facility_prefix"])
