"""What the checks of every kind of record share: its edition, its product and its answer."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from calkb.audit.findings import Comparer, Findings
from calkb.errors import MissingFact, UnreadableProduct
from calkb.files.outputs import PathLike
from calkb.frozen import Json, plain
from calkb.lookup.following import DIFFERS, recorded_edition
from calkb.lookup.resolving import resolve_for_sigma0, resolve_with
from calkb.options import OLD_TARGETS, AreaLike, Options, Use, options_for
from calkb.products.inputs import ProductLike, as_reading
from calkb.products.reading import GIVEN, Origin, Reading
from calkb.records.options import recorded_was
from calkb.records.run import InputFile, RecordKind, RunRecord, SavedResult
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import with_digest
from calkb.resolver.results import Resolution
from calkb.version import SOFTWARE

AS_GIVEN = "The run was repeated from these, so they are taken as the file states them."
NEEDS_PRODUCT = "Only the product can confirm these, and no pixels were compared. Give it as `product`."
RENAMED = "These name files, which may have been renamed. The checksums agree."
_FROM_A_RECORD = "They came from another record."
_KEYS_OF_A_RECORD = ("record", "*.record", "*calkb:record", "*CALKB_RECORD")
_FROM_FACTS = (RecordKind.ANSWER, RecordKind.SIGMA0, RecordKind.GAINS)


@dataclass(frozen=True)
class AtHand:
    """What the user gave beside the records. calkb opens no file that a record names."""

    product: ProductLike | None
    editions: tuple[KnowledgeBase, ...]
    dem: PathLike | Sequence[PathLike] | None
    geoid: PathLike | None
    area: AreaLike | None

    def options(self, file: str, run: RunRecord, use: Use) -> Json:
        """The recorded options, with the files and editions that the user gave in place of their names."""
        options: Json = {name: plain(value) for name, value in run.options.items() if name in options_for(use)}
        for name in options.keys() & {"dem", "geoid", "area"}:
            if name == "geoid" and not isinstance(options[name], str):
                continue
            if getattr(self, name) is None:
                message = f"{file} was made with the {name} {options[name]}. Give that as `{name}`."
                raise MissingFact(f"{message} calkb opens no file that a record names.", name)
            options[name] = getattr(self, name)
        if "was" in options:
            options["was"] = with_digest(recorded_was(run) or "", *self.editions)
            if options["was"] is None:
                raise MissingFact(f"The edition of the old value in {file} is not available. Give it as `was`.", "was")
        return options


def comparer_for(findings: Findings, location: str, run: RunRecord | None) -> Comparer:
    """A Comparer for one file.

    It skips the record's options and overrides: the run is repeated from those, so they would always agree.
    """
    comparer = Comparer(findings, location, run is not None and run.software == SOFTWARE)
    for record in _KEYS_OF_A_RECORD:
        comparer.skip(AS_GIVEN, *(f"{record}.{key}" for key in ("software", "options", "overridden_facts")))
    if run is None or run.format is None:
        comparer.leave("Files from before 1.3.0 do not have one.", "record")
    return comparer


def report_missing_edition(comparer: Comparer, run: RunRecord) -> None:
    comparer.differ("knowledge_base", dict(run.knowledge_base), None)
    comparer.leave(f"Its edition, {run.edition_label}, is not available. Give its folder as `kb`.", "everything")


class RecordCheck:
    """One record on its way through a replay. Use it only if `edition` was found and `source` is its product."""

    def __init__(self, record: Reading, at_hand: AtHand, findings: Findings) -> None:
        assert record.saved
        self.record = record
        self.saved: SavedResult = record.saved
        self.at_hand = at_hand
        self.has_product = at_hand.product is not None
        self.comparer = comparer_for(findings, record.name, self.saved.run)
        self.comparer.allow_warnings(_FROM_A_RECORD, DIFFERS)

    def edition(self) -> KnowledgeBase | None:
        edition = recorded_edition(self.saved, *self.at_hand.editions)
        if edition is None:
            report_missing_edition(self.comparer, self.saved.run)
        return edition

    def source(self) -> Reading | None:
        """The product with the facts that were given on top of it, or else the recorded facts in its place."""
        return self._the_product() if self.has_product else self._stand_in()

    def overridden_facts(self) -> Json:
        names = self.saved.run.overridden_facts or ()
        return {name: self.saved.answer["product"].get(name) for name in names if name != "polarisation"}

    def _the_product(self) -> Reading | None:
        assert self.at_hand.product is not None
        reading = as_reading(self.at_hand.product)
        if reading.saved or not reading.has_headers:
            raise UnreadableProduct(f"{reading.name or 'That'} has no headers. Give the original product.", "product")
        if not self.saved.run.inputs:
            self.comparer.leave("It holds no checksum, so the product is known only by its facts.", "the product")
            self.comparer.excuse("It was made from facts alone.", *self._of_the_headers())
        elif not self.has_inputs(reading.inputs):
            self.comparer.leave("That is not the product that was recorded.", "everything else")
            return None
        self.comparer.excuse(RENAMED, "*.product_name", "*inputs.file", "facts.*.origin.file")
        # The image that was picked counts as given, whether the run named it or took the first.
        self.comparer.excuse(AS_GIVEN, "facts.polarisation.origin")
        picked = (
            {"polarisation": self.saved.answer["product"].get("polarisation")} if len(reading.polarisations) > 1 else {}
        )
        return reading.overridden(self.overridden_facts() | picked)

    def _stand_in(self) -> Reading:
        run = self.saved.run
        has_headers = run.format is None or any(run.inputs) or self.saved.kind not in _FROM_FACTS
        why = NEEDS_PRODUCT if has_headers else AS_GIVEN
        self.comparer.leave(why, "product (the facts)")
        self.comparer.skip(why, *self._of_the_headers())
        if has_headers:
            self.comparer.allow_warnings("The product's headers may have given more than its facts do.")
        facts = self.saved.answer["product"]
        typed = {name: value for name, value in facts.items() if not has_headers or name in self.overridden_facts()}
        read = {name: value for name, value in facts.items() if name not in typed}
        return Reading(self.record.name).overridden(read, Origin(record="the record")).overridden(typed, GIVEN)

    def _of_the_headers(self) -> tuple[str, ...]:
        keys = ("product_name", "inputs", "annotations")
        return "inputs", "facts.*.origin", *(f"{record}.{key}" for record in _KEYS_OF_A_RECORD for key in keys)

    def has_inputs(self, inputs: Iterable[InputFile]) -> bool:
        """Whether the record has their checksums. Each that it lacks is a difference."""
        recorded = self.saved.run.inputs
        strangers = [one for one in inputs if one.sha256 not in [then.sha256 for then in recorded]]
        for one in strangers:
            namesake = next((then.sha256 for then in recorded if then.file == one.file), None)
            self.comparer.differ(
                f"the checksum of {one.file}", namesake or [then.sha256 for then in recorded], one.sha256
            )
        return not strangers

    def answer(self, source: Reading, edition: KnowledgeBase) -> Resolution:
        lookup = Options.parse(Use.BATCH, self.at_hand.options(self.saved.file, self.saved.run, Use.BATCH))
        is_lookup = self.saved.kind is RecordKind.ANSWER or not self.saved.run.options.keys().isdisjoint(OLD_TARGETS)
        method = "simplified" if self.saved.run.options.get("method") == "simplified" else lookup.method
        options = replace(lookup, method=method, clamp_latitude=self.saved.run.options.get("clamp_latitude") is True)
        return (resolve_with if is_lookup else resolve_for_sigma0)(source, edition, options)

    def compare_the_known(self, stored: Json, known: Json, what: str = "") -> None:
        """Without the product only some keys can be written again. The others are listed."""
        prefix = f"{what}." if what else ""
        self.comparer.compare({key: stored[key] for key in stored.keys() & known.keys()}, known, what)
        self.comparer.leave(NEEDS_PRODUCT, *(prefix + key for key in stored if key not in known))
        self.comparer.leave(NEEDS_PRODUCT, "any key that was removed")
