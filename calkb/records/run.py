"""What a file that calkb wrote says about its own run."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from enum import Enum
from pathlib import PurePath

from calkb.frozen import Json, Record, Result
from calkb.products import ceos_names
from calkb.products.annotations import InputFile

FORMAT = 1
RECORD_TAG = "CALKB_RECORD"
RESOLUTION_TAG = "CALKB_RESOLUTION"
GRID = "geolocation grid"
OWN_VECTOR = "sigma0 vector"
_SCENE_FOLDER = re.compile(r"scene_?\d+", re.IGNORECASE)


@dataclass(frozen=True)
class RunRecord(Result):
    """How a result was made. JSON, GeoTIFF tags, a dataset's attributes and STAC items all hold this.

    `inputs` are the product's files and any DEM and geoid. `overridden_facts` were given on top of the headers, and
    `annotations` names what those held besides facts. In a file from before 1.3.0, what was not recorded is None.
    """

    software: str | None
    knowledge_base: Record[str]
    product_name: str | None
    options: Record[object]
    inputs: tuple[InputFile, ...]
    overridden_facts: tuple[str, ...] | None
    annotations: tuple[str, ...] | None
    format: int | None = FORMAT

    @property
    def edition_label(self) -> str:
        return f"{self.knowledge_base['name']} {self.knowledge_base['version']}"


class Kind(Enum):
    """SCENE is a STAC item or the report of `calibrate`, which describe pixels and hold none."""

    ANSWER = "answer"
    SIGMA0 = "σ0"
    GAINS = "gains"
    GEOTIFF = "GeoTIFF"
    SCENE = "scene"


@dataclass(frozen=True)
class SavedResult:
    """A record as it was read. `answer` is the JSON of its resolution, and `content` all of its JSON or its tags."""

    file: str
    kind: Kind
    run: RunRecord
    answer: Json = field(repr=False)
    content: Json = field(repr=False)
    adc_applied: bool | None = None

    @property
    def values(self) -> Json:
        """Those of the parameters."""
        return {name: parameter["value"] for name, parameter in self.answer["parameters"].items()}


def overrides_in(parameters: dict[str, tuple[str, object]]) -> dict[str, object]:
    """The options k and nominal_replica_factor, from the rule and the value of each parameter."""
    options: dict[str, object] = {}
    for rule, value in parameters.values():
        if rule == "option.k.header":
            options["k"] = "header"
        elif rule in ("option.k", "option.nominal_replica_factor"):
            options[rule.removeprefix("option.")] = value
    return options


def name_without_path(name: str, first_file: str | None) -> str:
    """A product's name. Every CEOS leader is called LEA_01.001, so such a product goes by its folder or archive."""
    parts = PurePath(name).parts
    if first_file is not None:
        own_name = os.path.basename(first_file)
        inside = parts[parts.index(own_name) + 1 :] if own_name in parts[:-1] else ()
        parts = (*PurePath(first_file).parts[1:], *inside)
        shown = 1 + len(inside)
    else:
        shown = len(parts)
    if len(parts) > 1 and not ceos_names.stem(parts[-1]).strip("01"):
        parts = parts[:-1]
        shown = max(shown - 1, 2 if _SCENE_FOLDER.fullmatch(parts[-1]) else 1)
    return "/".join(parts[-shown:])
