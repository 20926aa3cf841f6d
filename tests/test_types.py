"""What type checkers need in a second copy stays equal to its declaration."""

import dataclasses
import inspect
from collections.abc import Sequence
from datetime import date, datetime
from types import UnionType
from typing import Literal, SupportsFloat, SupportsIndex, Union, get_args, get_origin, get_type_hints

import pytest

import calkb
from calkb import keywords
from calkb.editions import values
from calkb.facts.keywords import FactKeywords
from calkb.facts.vocabulary import FACTS
from calkb.options import Use, options_for

KEYWORDS = {
    Use.CANDIDATES: (keywords.CandidatesKeywords, calkb.candidates),
    Use.RESOLVE: (keywords.ResolveKeywords, calkb.explain),
    Use.BATCH: (keywords.BatchKeywords, calkb.resolve_frame),
    Use.VALUES: (keywords.ValuesKeywords, calkb.batch, calkb.sigma0_frame, calkb.sigma0_array),
    Use.SIGMA0: (keywords.Sigma0Keywords, calkb.sigma0),
    Use.GAINS: (keywords.GainsKeywords, calkb.gains),
    Use.ADC_CORRECTION: (keywords.PixelKeywords, calkb.adc_correction),
    Use.CALIBRATE: (keywords.CalibrateKeywords, calkb.calibrate, calkb.calibrate_many),
    Use.DATASET: (keywords.DatasetKeywords,),
    Use.SERIES: (keywords.SeriesKeywords, calkb.series),
    Use.HEADER: (keywords.HeaderKeywords, calkb.verify.header),
    Use.POINT_TARGET: (keywords.PixelKeywords, calkb.verify.point_target),
    Use.RAIN_FOREST: (keywords.RainForestKeywords, calkb.verify.rain_forest),
}
WIDER = {
    float: SupportsFloat,
    int: SupportsIndex,
    Sequence[float]: Sequence[SupportsFloat],
    Sequence[int]: Sequence[SupportsIndex],
}


def members(hint):
    return set(get_args(hint)) if get_origin(hint) in (Union, UnionType) else {hint}


@pytest.mark.parametrize("use", Use)
def test_the_keywords_are_the_options(use):
    typed, *functions = KEYWORDS[use]
    declared = {
        name: {WIDER.get(one, one) for one in members(option.type)} for name, option in options_for(use).items()
    }
    assert {name: members(hint) for name, hint in get_type_hints(typed).items()} == declared
    for function in functions:
        assert function.__annotations__["options"] == f"Unpack[{typed.__name__}]"
        for name, option in options_for(use).items():
            assert inspect.signature(function).parameters[name].annotation == option.type
            assert f"{name}: {option.about.help}" in function.__doc__


def test_a_product_has_the_facts_of_the_vocabulary():
    types = {"label": str, "version": str, "date": date, "time": datetime | date, "flag": bool, "count": int}
    hints = get_type_hints(calkb.Product)
    fields = {one.name: hints[one.name] for one in dataclasses.fields(calkb.Product) if one.name[0] != "_"}
    assert fields == {name: types.get(fact.kind, float) | None for name, fact in FACTS.items()}
    spellings = {spelling for name, fact in FACTS.items() for spelling in (name, *fact.aliases)}
    assert set(get_type_hints(FactKeywords)) == spellings | {"product_name"}


def test_each_built_in_parameter_has_the_type_of_its_kind():
    names_by_kind = {
        "power": Literal[values.NumberName, "k"],
        "decibels": values.NumberName,
        "number": values.NumberName,
        "flag": values.FlagName,
        "choice": values.TextName,
        "adc-table": values.TextName,
        "pattern": values.PatternName,
        "record": values.FieldsName,
    }
    definitions = calkb.load().definitions
    assert [name for name, one in definitions.items() if name not in get_args(names_by_kind[one.kind])] == []
    assert {name for names in names_by_kind.values() for name in get_args(names)} == set(definitions)
