"""An edition's limits of plausibility, and the values of K that it lists."""

from __future__ import annotations

from datetime import date
from functools import cache

from calkb.editions.conditions import Within, may_hold
from calkb.editions.coverage import REQUIRED
from calkb.editions.edition import Edition
from calkb.editions.rules import Rule
from calkb.engine.parameters import Parameters
from calkb.facts.dates import start_of
from calkb.facts.numbers import NEGLIGIBLE_DB
from calkb.frozen import Json

K_LABELS = ("mission", "product_type", "swath", "polarisation")


class _ByMission(dict[str | None, Json]):
    def __missing__(self, several: str) -> Json:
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
        self.by_mission = _ByMission()
        for mission in (None, *edition.facts["mission"].values):
            fitting = [one for one in references if may_hold(one.when, {"mission": mission})]
            limits = {name: value for one in fitting for name, value in one.value.items()}
            if since := edition.facts["processor"].since.get(limits.get("download_processor", "")):
                limits.setdefault("downloads_since", since)
            self.by_mission[mission] = limits | {"split_days": split_days}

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
