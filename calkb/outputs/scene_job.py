"""One run of `calibrate`: a plan, the part of the image that it reads, and any map."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from calkb.arrays import Pixels
from calkb.files.read_errors import translating_read_errors
from calkb.frozen import compact_json, plain
from calkb.lookup.recording import record_of
from calkb.options import Use
from calkb.outputs.map_grid import MapGrid, wants_a_map
from calkb.outputs.mapping import MapLayout, MapMaker
from calkb.radiometry.plausibility import check_sigma0
from calkb.records.run import RunRecord
from calkb.scenes.plan import Part, ScenePlan
from calkb.version import __version__

_SAMPLE_STEP = 16  # columns, for the check of the scene's mean


@dataclass(frozen=True)
class SceneJob:
    plan: ScenePlan
    part: Part
    grid: MapGrid | None = None
    map_maker: MapMaker | None = None

    @classmethod
    def of(cls, plan: ScenePlan, may_be_a_map: bool = True) -> SceneJob:
        """Makes every check that needs no pixels."""
        if not (may_be_a_map and wants_a_map(plan.options)):
            return cls(plan, Part(plan))
        layout = MapLayout.of(plan)
        part = Part(plan, layout.area, layout.ground_looks, layout.span)
        return cls(plan, part, layout.grid, MapMaker(layout, part))

    @property
    def shares(self) -> dict[str, float]:
        return self.map_maker.shares if self.map_maker else {}

    def record(self, use: Use = Use.CALIBRATE) -> RunRecord:
        return record_of(self.plan.resolution, use, self.plan.options, self.plan.elevation.inputs)

    @property
    def recipe(self) -> str:
        """A hash that is equal for two jobs that would write the same file."""
        plan = self.plan
        grid = self.grid
        answers = [image.resolution.to_dict() | {"warnings": None, "record": None} for image in plan.images]
        options = {name: value for name, value in self.record().options.items() if name != "like"}
        place = [grid.crs.to_wkt(), grid.transform[:6], grid.shape] if grid else None
        with translating_read_errors(plan.image.reading.name):
            states = map(os.stat, (*plan.image.reading.files, *plan.elevation.files))
            files = [(status.st_size, status.st_mtime_ns) for status in states]
        parts = [__version__, plan.image.layout.member.base_name, files, answers, options, place]
        return hashlib.sha256(compact_json(plain(parts)).encode()).hexdigest()

    def strips(self, progress: Callable[[float], None]) -> Generator[Pixels, None, None]:
        """The part's values. After the last, their mean is checked."""
        part = self.part
        rows, _ = part.looks.blocks_in(part.area.shape)
        done = count = 0
        total = 0.0
        with closing(part.values(self.map_maker.count_ground if self.map_maker else None)) as strips:
            for strip in strips:
                sample = strip[len(strip) // 2, ::_SAMPLE_STEP, 0]
                total += float(np.nansum(sample))
                count += int(np.isfinite(sample).sum())
                done += len(strip)
                yield strip
                progress(done / rows)
        to_quantity = float(part.swath.projection(self.plan.options.quantity).mean())
        check_sigma0(self.plan.resolution, part.warnings, total / max(count, 1) / to_quantity, "The scene's mean σ0")
