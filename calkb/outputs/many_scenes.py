"""`calkb.calibrate_many`: many scenes into one folder."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal, Unpack

from calkb.errors import CalkbError, Notice, OutputExists, WarningCode
from calkb.facts.keywords import FactInput
from calkb.files.outputs import PathLike, paths_in, require_extra, translating_write_errors
from calkb.frozen import Result
from calkb.geolocation.elevation import Elevation
from calkb.keywords import CalibrateKeywords
from calkb.options import Options, Use, takes_options
from calkb.outputs.calibration import item_path, quicklook_path, refuse_other_polarisation, to_geotiff, write_quicklook
from calkb.outputs.geotiff import read_tags
from calkb.outputs.map_grid import wants_a_map
from calkb.outputs.scene_job import SceneJob
from calkb.outputs.stac import check_item, is_our_item, write_item
from calkb.parallel import executor_for
from calkb.products.inputs import as_reading
from calkb.records.tags import RECIPE_TAG
from calkb.resolver.knowledge_base import KnowledgeBase
from calkb.resolver.loading import EditionLike, load
from calkb.scenes.plan import ScenePlan

_STANDARD_CEOS_NAME = re.compile(r"(lea|dat|vdf|nul)_(01|dat)\.001", re.IGNORECASE)
_PACKAGING = re.compile(r"(\.(zip|tar|tgz|gz|bz2|xz|e1|e2|n1|ceos))+$", re.IGNORECASE)


@dataclass(frozen=True)
class SceneOutcome(Result):
    """A scene is skipped if its output was already there."""

    source: str
    output: str
    status: Literal["written", "skipped", "failed"]
    warnings: tuple[Notice, ...] = ()
    error: CalkbError | None = None
    polarisation: str | None = None


@takes_options(Use.CALIBRATE)
def calibrate_many(
    products: PathLike | Iterable[PathLike],
    folder: PathLike,
    *,
    kb: EditionLike = None,
    facts: Mapping[str, FactInput] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    overwrite: bool = False,
    quicklook: bool = False,
    progress: Callable[[SceneOutcome], None] | None = None,
    **options: Unpack[CalibrateKeywords],
) -> tuple[SceneOutcome, ...]:
    """One GeoTIFF a product, and one outcome each, in order. `facts` go on top of every product.

    An output that was made from the same product, edition and options is skipped. Any other file
    in its place is kept, and that scene fails, unless `overwrite` is set.

    >>> scene = calkb.synthesize("scene", columns=200, rows=100, latitude=52.5, longitude=5.5, sigma0_db=-10)
    >>> _ = calkb.calibrate_many([scene], "maps")
    >>> Path("maps/scene.tif").exists()
    True
    """
    require_extra("raster", "rasterio", "Writing a GeoTIFF")
    given = Options.parse(Use.CALIBRATE, options)
    wants_a_map(given)  # bad options are refused before any folder is made
    Elevation(given)
    given = given.with_absolute_paths()
    task = partial(_calibrate_one, load(kb), dict(facts or {}), overwrite, quicklook, given)
    sources = list(dict.fromkeys(map(os.path.abspath, paths_in(products))))
    pairs = [
        (source, os.path.join(os.path.abspath(folder), name))
        for source, name in zip(sources, _output_names(sources), strict=True)
    ]
    _refuse_to_replace(sources, [output for _, output in pairs])
    outcomes = {}
    with executor_for(jobs, scheduler) as executor:
        with translating_write_errors(folder):
            os.makedirs(folder, exist_ok=True)
        for (source, output), result in executor.map(task, pairs):
            outcomes[source] = (
                SceneOutcome(source, output, "failed", error=result) if isinstance(result, CalkbError) else result
            )
            if progress:
                progress(outcomes[source])
    mixed = mixed_polarisations(outcomes.values())
    return tuple(
        one if one.error else replace(one, warnings=one.warnings + mixed) for one in map(outcomes.__getitem__, sources)
    )


def _refuse_to_replace(sources: list[str], outputs: list[str]) -> None:
    """Each scene guards its own files. This keeps it from replacing another scene's."""
    products = set(map(os.path.realpath, sources))
    for output in outputs:
        for path in (output, quicklook_path(output), item_path(output)):
            if os.path.realpath(path) in products:
                raise OutputExists(f"{path} is one of the inputs. Choose another output folder.")


def mixed_polarisations(outcomes: Iterable[SceneOutcome]) -> tuple[Notice, ...]:
    counts = Counter(outcome.polarisation for outcome in outcomes if outcome.polarisation)
    listed = ", ".join(f"{count} {name}" for name, count in sorted(counts.items()))
    message = f"The outputs mix polarisations ({listed}), which can differ by 10 dB. Give `polarisation` to get one."
    return (Notice(WarningCode.ADVISORY, message),) if len(counts) > 1 else ()


def _output_names(sources: list[str]) -> list[str]:
    paths = [Path(source) for source in sources]
    stems = [_PACKAGING.sub("", (path.parent if _STANDARD_CEOS_NAME.match(path.name) else path).name) for path in paths]
    stems = [re.sub("[\ud800-\udfff]", "_", stem) for stem in stems]  # bytes that are no text
    uses = Counter(stem.lower() for stem in stems)
    return [
        f"{stem}.tif"
        if stem and uses[stem.lower()] == 1
        else f"{stem}-{hashlib.sha256(os.fsencode(source)).hexdigest()[:8]}.tif"
        for stem, source in zip(stems, sources, strict=True)
    ]


def _calibrate_one(
    edition: KnowledgeBase,
    facts: dict[str, FactInput],
    overwrite: bool,
    quicklook: bool,
    options: Options,
    pair: tuple[str, str],
) -> SceneOutcome:
    source, output = pair
    job = SceneJob.of(ScenePlan.of(as_reading(source, facts), edition, options))
    if overwrite or not os.path.exists(output):
        made = to_geotiff(job, output, overwrite, quicklook, None)
        return SceneOutcome(source, output, "written", made.warnings, polarisation=made.polarisation)
    refuse_other_polarisation(job, output)
    tags = read_tags(Path(output))
    if tags.get(RECIPE_TAG) != job.recipe:
        raise OutputExists(
            f"{output} exists, but was not made from this product as it now is, with this edition, "
            "these options and this version of calkb. It is kept; give `overwrite=True` to replace it."
        )
    if quicklook and not quicklook_path(output).exists():
        write_quicklook(job, output, overwrite)
    if options.stac and not is_our_item(item_path(output)):
        check_item(job, Path(output))
        write_item(job, Path(output), item_path(output), overwrite)
    warnings = tuple(Notice(**notice) for notice in json.loads(tags["CALKB_WARNINGS"]))
    return SceneOutcome(source, output, "skipped", warnings, polarisation=job.plan.polarisations)
