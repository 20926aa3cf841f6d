"""An edition together with its engine."""

from __future__ import annotations

import math
from functools import cached_property

from calkb.caches import cached_while_in_use
from calkb.editions.assembly import assemble_edition
from calkb.editions.edition import Edition
from calkb.editions.rules import Rule
from calkb.editions.source_files import Bundle
from calkb.engine.completions import Completer
from calkb.engine.matching import Engine
from calkb.errors import InvalidKnowledgeBase
from calkb.resolver.limits import Plausibility

_BYTES_A_CHARACTER = 12
_CALLER = "the caller's option"


def _option(name: str, parameter: str, fact: str, written: str, reason: str) -> Rule:
    return Rule(
        f"option.{name}", "rule", parameter, (), f"{_CALLER} {written}", math.inf, from_fact=fact, reason=reason
    )


# A caller's options are rules too. They outrank everything, and match only when the option is given.
OPTION_RULES = {
    "k": _option("k", "k", "k", "k", "The option k overrides the rules."),
    "k=header": _option(
        "k.header", "k", "header_k", "k=header", "The option k overrides the rules with the header's value."
    ),
    "nominal_replica_factor": _option(
        "nominal_replica_factor",
        "pri_replica_factor",
        "nominal_replica_factor",
        "nominal_replica_factor",
        "The option nominal_replica_factor overrides the rules.",
    ),
}


class KnowledgeBase(Edition):
    """One edition of the rules and tables, ready to answer. It never changes, so threads can share it."""

    @cached_property
    def engine(self) -> Engine:
        """For calkb's own use."""
        return Engine(self, [rule for rule in OPTION_RULES.values() if rule.parameter in self.definitions])

    @cached_property
    def completer(self) -> Completer:
        """For calkb's own use."""
        return Completer(self.engine)

    @cached_property
    def limits(self) -> Plausibility:
        """For calkb's own use."""
        return Plausibility(self)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle as the files' text, so that a worker needs no access to the folder."""
        return rebuild, (self.bundle,)


def edition_bytes(edition: KnowledgeBase) -> int:
    """What an edition keeps in memory once it is loaded, without the caches of its engine."""
    return _BYTES_A_CHARACTER * sum(layer.characters for layer in edition.bundle)


@cached_while_in_use(edition_bytes)
def rebuild(bundle: Bundle) -> KnowledgeBase:
    """An edition that was proved before it was stored or sent to a worker."""
    edition, problems = assemble_edition(bundle, KnowledgeBase)
    if problems:
        raise InvalidKnowledgeBase(f"The edition is not sound: {problems[0]}", "kb")
    return edition
