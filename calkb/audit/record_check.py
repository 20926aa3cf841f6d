"""Compute one record's result again, and list where it differs."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from calkb.errors import CalkbError, MissingFact, Notice, UnreadableProduct
from calkb.facts.numbers import decibels
from calkb.files.outputs import PathLike
from calkb.frozen import Json, Result, freeze, is_same, plain
from calkb.lookup.following import DIFFERS, recorded_edition
from calkb.lookup.resolving import resolve
from calkb.options import Options, Use, options_for
from calkb.products.inputs import ProductLike, as_reading
from calkb.products.reading import Reading
from calkb.records.run import GRID, OWN_VECTOR, InputFile, RecordKind, SavedResult
from calkb.resolver.loading import EditionLike, load
from calkb.resolver.results import Resolution
from calkb.version import SOFTWARE

_COMPARED_APART = ("resolution", "record", "warnings")
_BUDGET_TOLERANCE_DB = 1e-6


@dataclass(frozen=True)
class Mismatch(Result):
    location: str
    what: str
    stored: object
    recomputed: object


@dataclass
class RecordCheck:
    """`run` fills the last three fields."""

    record: Reading
    product: ProductLike | None
    kb: EditionLike
    dem: PathLike | Sequence[PathLike] | None
    geoid: PathLike | None
    differences: list[Mismatch] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    pixels: int = 0

    @property
    def _saved(self) -> SavedResult:
        assert self.record.saved
        return self.record.saved

    def run(self) -> None:
        saved = self._saved
        edition = recorded_edition(saved, None if self.kb is None else load(self.kb))
        if edition is None:
            self._differ("knowledge_base", dict(saved.run.knowledge_base), None)
            self._note(f"Its edition, {saved.run.edition_label}, is not at hand. Give that edition's folder as kb.")
            return
        source = self.record if self.product is None else self._product_as_it_was_used()
        if self.differences:
            self._note("That is another product than the recorded one, so nothing else was checked.")
            return
        overrides = {name: saved.run.options.get(name) for name in options_for(Use.BATCH)}
        try:
            answer = resolve(source, edition, **overrides)
        except CalkbError as error:
            if "product_type" not in saved.answer["product"] and saved.kind is RecordKind.SCENE:
                raise UnreadableProduct(self.record.notices[0].message) from None
            refusal = saved.answer.get("error")
            self._compare("error", refusal.get("code") if isinstance(refusal, dict) else refusal, error.code)
            return
        self._check_answer(answer)
        if saved.kind in (RecordKind.SIGMA0, RecordKind.GAINS):
            self._check_numbers(source, answer)
        elif saved.kind is RecordKind.GEOTIFF:
            self._check_geotiff(source, answer)
        elif saved.kind is RecordKind.SCENE:
            self._check_summary(answer)

    def _differ(self, what: str, stored: object, recomputed: object) -> None:
        self.differences.append(Mismatch(self.record.name, what, freeze(stored), freeze(recomputed)))

    def _compare(self, what: str, stored: object, recomputed: object) -> None:
        for place, then, now in _first_differences(what, stored, recomputed):
            self._differ(place, then, now)

    def _note(self, text: str) -> None:
        self.notes.append(f"{self.record.name}: {text}")

    def _product_as_it_was_used(self) -> Reading:
        """With the facts that were given on top of its headers. The checksums are compared."""
        assert self.product is not None
        run = self._saved.run
        facts = self._saved.answer["product"]
        reading = as_reading(self.product)
        if reading.saved or not reading.has_headers:
            raise UnreadableProduct(f"{reading.name or 'That'} has no headers. Give the original product.", "product")
        if run.inputs:
            self._check_inputs(reading.inputs)
        else:
            self._note("It holds no checksum of a product, so the product is known only by its facts.")
        return reading.overridden(self._overridden_facts() | {"polarisation": facts.get("polarisation")})

    def _overridden_facts(self) -> Json:
        names = self._saved.run.overridden_facts or ()
        return {name: self._saved.answer["product"].get(name) for name in names if name != "polarisation"}

    def _check_inputs(self, inputs: Iterable[InputFile]) -> None:
        """By content, since a file may be renamed."""
        recorded = self._saved.run.inputs
        for one in inputs:
            if one.sha256 not in [then.sha256 for then in recorded]:
                namesake = next((then.sha256 for then in recorded if then.file == one.file), None)
                self._differ(f"the checksum of {one.file}", namesake or [then.sha256 for then in recorded], one.sha256)

    def _check_answer(self, answer: Resolution) -> None:
        stored = self._saved.answer
        now = answer.to_dict()
        self._compare("error", stored.get("error"), None)
        for key in ("product", "knowledge_base", "parameters"):
            self._compare(key, stored[key], now[key])
        self._check_warnings(stored.get("warnings", now["warnings"]), answer.warnings)

    def _check_warnings(self, stored: Any, warnings: Iterable[Notice]) -> None:
        """By code. Headers raise warnings of their own, and so does a later release."""
        if self._saved.run.software != SOFTWARE:
            return
        codes = [one.get("code") for one in stored if isinstance(one, dict)] if isinstance(stored, list) else []
        if missing := [one.code for one in warnings if one.code not in (*codes, DIFFERS)]:
            self._differ("warnings", codes, missing)

    def _check_numbers(self, source: Reading, answer: Resolution) -> None:
        from calkb.backscatter.computing import sigma0
        from calkb.backscatter.gains import gains

        saved = self._saved
        use = Use.SIGMA0 if saved.kind is RecordKind.SIGMA0 else Use.GAINS
        if saved.run.format is None:
            self._check_budget(answer)
            self._note("Releases before 1.3.0 did not record the inputs, so only parameters and budget were checked.")
            return
        if self.product is None and self._needs_the_product(answer):
            self._check_budget(answer)
            self._note("Only the parameters and the budget were checked, and no pixels. Give the product for the rest.")
            return
        compute: Any = sigma0 if use is Use.SIGMA0 else gains
        try:
            result = compute(source, answer.knowledge_base, **self._options_for(use))
        except CalkbError as error:
            self._differ("error", None, error.message)
            return
        now = result.to_dict()
        keys = now.keys() if saved.run.software == SOFTWARE else now.keys() & saved.content.keys()
        for key in keys - set(_COMPARED_APART):
            self._compare(key, saved.content.get(key), now[key])
        self._check_warnings(saved.content.get("warnings"), result.warnings)

    def _options_for(self, use: Use) -> Json:
        return {name: value for name, value in self._saved.run.options.items() if name in options_for(use)}

    def _needs_the_product(self, answer: Resolution) -> bool:
        run = self._saved.run
        held = run.annotations or ()
        has_angles = "incidence_angle" in run.options or "incidence_angles" in run.options
        needs_own_vector = OWN_VECTOR in held and answer.get("antenna_correction") is None
        return "window" in run.options or needs_own_vector or (GRID in held and not has_angles)

    def _check_budget(self, answer: Resolution) -> None:
        """That the factors start from K and add up to the result."""
        content = self._saved.content
        try:
            budgets = list(_budgets(content))
            for place, (factors_db, total_db, linear) in enumerate(budgets):
                pairs = {
                    "the factor of K": (factors_db["calibration_constant"], -decibels(answer.k)),
                    "the sum of the factors": (total_db, sum(factors_db.values())),
                    "sigma0, in dB": (decibels(linear), total_db),
                }
                for what, (stored, expected) in pairs.items():
                    if not abs(stored - expected) < _BUDGET_TOLERANCE_DB:
                        self._differ(f"{what} at {place}" if len(budgets) > 1 else what, stored, expected)
                        return
        except (LookupError, TypeError, ValueError, AttributeError, OverflowError):
            raise UnreadableProduct(
                f"{self.record.name} is a damaged record of calkb: its budget is not whole."
            ) from None

    def _check_summary(self, answer: Resolution) -> None:
        content = self._saved.content
        edition = answer.knowledge_base
        repeated = {"calkb:k": answer.k, "calkb:k_rule": answer.parameters["k"].rule, "calkb:digest": edition.digest}
        for key in repeated.keys() & content.keys():
            self._compare(key, content[key], repeated[key])
        self._note("Only the parameters were checked, and no pixels. For those, replay the GeoTIFF.")

    def _check_geotiff(self, source: Reading, answer: Resolution) -> None:
        saved = self._saved
        options = self._options_for(Use.CALIBRATE)
        repeated = {
            "CALKB_QUANTITY": options.get("quantity"),
            "CALKB_UNIT": "dB" if options.get("db") else "linear",
            "CALKB_ADC": options.get("adc"),
            "CALKB_DIGEST": answer.knowledge_base.digest,
        }
        for tag, expected in repeated.items():
            self._compare(tag, saved.content.get(tag), expected)
        if self.product is None:
            self._note("Only the parameters were checked, and no pixels. Give the product to compare those.")
            return
        from calkb.audit.comparing import compare_with_file, job_like

        if options.get("all_polarisations"):
            source = as_reading(self.product, self._overridden_facts())
        path = self.record.files[0]
        job = job_like(path, source, answer.knowledge_base, self._with_rasters(options), saved.run.format is None)
        if saved.run.inputs:
            self._check_inputs(job.plan.elevation.inputs)
        self._compare("CALKB_ADC_APPLIED", saved.adc_applied, job.plan.adc_applied)
        self.pixels, differences = compare_with_file(job, path)
        for difference in differences:
            self._differ(*difference)
        if differences and saved.run.software != SOFTWARE:
            self._note(f"It was made by {saved.run.software}. The changelog says which pixels have changed since.")

    def _with_rasters(self, options: Json) -> Options:
        """The rasters that the caller gave take the place of the recorded names."""
        options = dict(options)
        for name, given in (("dem", self.dem), ("geoid", self.geoid)):
            if isinstance(options.get(name), str | tuple):
                if given is None:
                    message = (
                        f"{self._saved.file} was made with the {name} {plain(options[name])}. Give that as {name}."
                    )
                    raise MissingFact(f"{message} calkb opens no file that a record names.", name)
                options[name] = given
        return Options.parse(Use.CALIBRATE, options)


def _budgets(content: Json) -> Iterator[tuple[dict[str, float], float, float]]:
    """For σ0, or for each column of gains: the factors in dB, what they should add up to, and that as a power."""
    if "factors_db" in content:
        for column, gain in enumerate(content["sigma0"]):
            yield {name: vector[column] for name, vector in content["factors_db"].items()}, decibels(gain), gain
    elif content["sigma0_db"] is not None:
        factors = {factor["name"]: factor["db"] for factor in content["factors"]}
        yield factors | {"": decibels(content["mean_intensity"])}, content["sigma0_db"], content["sigma0"]


def _first_differences(what: str, stored: object, now: object) -> Iterator[tuple[str, object, object]]:
    """A key that only a later release writes is no difference. Of a list, only the first that differs is given."""
    if isinstance(stored, dict) and isinstance(now, dict):
        for key, value in stored.items():
            yield from _first_differences(f"{what}.{key}", value, now.get(key))
    elif isinstance(stored, list) and isinstance(now, list) and len(stored) == len(now):
        for index, (then, one) in enumerate(zip(stored, now, strict=True)):
            if not is_same(then, one):
                yield from _first_differences(f"{what}[{index}]", then, one)
                break
    elif not is_same(stored, now):
        yield what, stored, now
