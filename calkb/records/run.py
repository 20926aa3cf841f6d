"""What a file that calkb wrote says about its own run."""

from __future__ import annotations

import builtins
import hashlib
from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING

from calkb.frozen import FrozenMap, Json, Result

if TYPE_CHECKING:
    from calkb.options import HasDigest

FORMAT = 1
GRID = "geolocation grid"
OWN_VECTOR = "sigma0 vector"


@dataclass(frozen=True)
class InputFile(Result):
    """`sha256` is of the file's first `bytes`: its headers."""

    file: str
    bytes: int
    sha256: str

    @classmethod
    def of(cls, file: str, headers: builtins.bytes | bytearray) -> InputFile:
        return cls(file, len(headers), hashlib.sha256(headers).hexdigest())


@dataclass(frozen=True)
class RunRecord(Result):
    """How a result was made. JSON, GeoTIFF tags, a dataset's attributes and STAC items all hold this.

    `inputs` are the product's files and any DEM and geoid. `overridden_facts` were given on top of the headers, and
    `annotations` names what those held besides facts. In a file from before 1.3.0, what was not recorded is None.
    """

    software: str | None
    knowledge_base: FrozenMap[str]
    product_name: str | None
    options: FrozenMap[object]
    inputs: tuple[InputFile, ...]
    overridden_facts: tuple[str, ...] | None
    annotations: tuple[str, ...] | None
    format: int | None = FORMAT

    @property
    def edition_label(self) -> str:
        return f"{self.knowledge_base['name']} {self.knowledge_base['version']}"


class RecordKind(Enum):
    """SCENE is a STAC item or the report of `calibrate`, which describe pixels and hold none."""

    ANSWER = "answer"
    SIGMA0 = "σ0"
    GAINS = "gains"
    GEOTIFF = "GeoTIFF"
    SCENE = "scene"
    DATASET = "netCDF"


@dataclass(frozen=True)
class SavedResult:
    """A record as it was read. `answer` is the JSON of its resolution, and `content` all of its JSON or its tags.

    `edition` is the one that it was made with, once that has been found.
    """

    file: str
    kind: RecordKind
    run: RunRecord
    answer: Json = field(repr=False)
    content: Json = field(repr=False)
    adc_applied: bool | None = None
    edition: HasDigest | None = field(default=None, repr=False)

    @property
    def holds_only_k(self) -> bool:
        """As a STAC item from before 1.3.0 does."""
        return self.kind is RecordKind.SCENE and self.run.format is None and self.values.keys() == {"k"}

    @property
    def values(self) -> Json:
        """Those of the parameters."""
        return {name: parameter["value"] for name, parameter in self.answer["parameters"].items()}


@dataclass(frozen=True)
class SavedSeries:
    """The JSON of a series. Before 1.4.0 it had no `run`, and no `records` of its products."""

    file: str
    run: RunRecord | None
    records: dict[str, SavedResult]
    content: Json = field(repr=False)


def overrides_in(parameters: dict[str, tuple[str, object]]) -> dict[str, object]:
    """The options k and nominal_replica_factor, from the rule and the value of each parameter."""
    options: dict[str, object] = {}
    for rule, value in parameters.values():
        if rule == "option.k.header":
            options["k"] = "header"
        elif rule in ("option.k", "option.nominal_replica_factor"):
            options[rule.removeprefix("option.")] = value
    return options
