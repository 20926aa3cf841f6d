"""Answers share their parts, so no caller may be able to change those."""

import dataclasses
from collections.abc import Mapping

import calkb
from tests.support.cases import EXAMPLES

PRODUCT = EXAMPLES / "uk-paf-1993.toml"
FOR_OWN_USE = ("engine", "limits", "bundle", "by_spelling")


def spoil(value, seen):
    """Empty every list and dict that public names lead to."""
    if id(value) in seen or isinstance(value, str | bytes | float | int | type) or callable(value):
        return
    seen[id(value)] = value
    parts = list(value.values()) if isinstance(value, Mapping) else []
    if isinstance(value, list | tuple):
        parts += value
    if type(value).__module__.startswith("calkb"):
        fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        names = {name for name in (*dir(value), *fields) if name[0] != "_" and name not in FOR_OWN_USE}
        parts += [getattr(value, name) for name in names]
        parts += [value.to_dict()] if hasattr(value, "to_dict") else []
    for part in parts:
        spoil(part, seen)
    if isinstance(value, list | dict | set):
        value.clear()


def results(edition):
    return [
        calkb.resolve(PRODUCT, edition),
        calkb.explain(PRODUCT, edition),
        calkb.sigma0(PRODUCT, edition, mean_intensity=4e5, column=100, surrounding_intensity=5e5, pixels=50),
    ]


def test_changing_a_result_changes_no_later_one():
    edition = calkb.load(EXAMPLES / "alos-palsar")
    before = [result.to_dict() for result in results(edition)]
    spoil(results(edition), {})
    calkb.resolve(PRODUCT, edition).parameters.by_name["k"] = 1.0
    assert [result.to_dict() for result in results(edition)] == before
    assert edition.facts["beam"].values and edition.facts["product_type"].groups["complex"]
