"""Every option of a calculation, declared once for Python, the command line, xarray and HTTP."""

from __future__ import annotations

import inspect
import os
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple, TypeVar

from calkb.errors import InvalidFact, did_you_mean, shown
from calkb.facts.numbers import one_of

F = TypeVar("F", bound=Callable[..., Any])


class Option(NamedTuple):
    """`uses` names the calls that take it. `kind` is flag, number, integer, list or text.

    The use `dataset` is xarray's engine. Over HTTP, an option that `needs_image` is left out.
    """

    name: str
    kind: str
    uses: str
    help: str
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    default: Any = None
    needs_image: bool = False

    def parse(self, value: Any) -> Any:
        """Check a flag or a choice. Numbers are checked where they are used, since limits depend on the product."""
        if value is None:
            return self.default
        if self.kind == "flag" and not (getattr(value, "ndim", 0) == 0 and value in (True, False)):
            raise InvalidFact(f"{self.name} must be true or false, and is {shown(value)}.", self.name)
        return one_of(self.name, value, self.choices) if self.choices else bool(value) if self.kind == "flag" else value


def _flag(name: str, uses: str, help: str) -> Option:
    return Option(name, "flag", uses, help, default=False)


def _choice(name: str, uses: str, help: str, *choices: str) -> Option:
    return Option(name, "text", uses, help, choices=choices, default=choices[0])


_SCENES = "calibrate dataset"
_DEM = "calibrate series"
_PIXELS = f"sigma0 series adc_correction point_target rain_forest {_SCENES}"
_PRODUCTS = f"resolve gains {_PIXELS}"
OPTIONS = (
    Option("mean_intensity", "number", "sigma0", "The target's mean DN²."),
    Option("dn", "list", "sigma0", "The target's amplitudes, in place of its mean DN².", "A,B,…"),
    Option(
        "window",
        "integer",
        "sigma0 rain_forest",
        "An area of the image, counting from 0.",
        "COL ROW WIDTH HEIGHT",
        needs_image=True,
    ),
    Option("column", "number", "sigma0", "The target's column, counting from 0."),
    Option(
        "row", "number", "sigma0 gains", "The row, for a product with a geolocation grid. The default is mid-scene."
    ),
    Option("incidence_angle", "number", "sigma0", "The target's incidence angle in degrees, in place of its column."),
    Option("look_angle", "number", "sigma0", "Its look angle, if known."),
    Option("slant_range_km", "number", "sigma0", "Its slant range, if known."),
    Option("pixels", "integer", "sigma0", "How many pixels were averaged, for the speckle uncertainty."),
    Option("surrounding_intensity", "number", "sigma0", "The mean DN² around the target, for the ADC correction."),
    _choice("method", "sigma0", "The simplified method uses only K and the angle.", "comprehensive", "simplified"),
    Option("step", "integer", "gains", "Give only every step-th column.", default=1),
    Option("incidence_angles", "list", "gains", "Give the gains at these angles, in place of the columns."),
    _choice("quantity", _SCENES, "What to compute.", "sigma0", "beta0", "gamma0"),
    _flag("db", _SCENES, "Give decibels."),
    Option("lat", "number", "locate series", "The place's latitude, in degrees north.", "DEGREES"),
    Option("lon", "number", "locate series", "Its longitude, in degrees east.", "DEGREES"),
    Option("radius", "number", "series", "The radius of the circle around the place; 500 if left out.", "METRES"),
    Option("area", "text", "series", "A polygon, in place of lat, lon and radius.", "GEOJSON"),
    Option("height", "number", f"locate series {_SCENES}", "The ground's height above the WGS84 ellipsoid.", "METRES"),
    Option("dem", "text", _DEM, "A digital elevation model, in any format that GDAL reads.", "RASTER"),
    Option("geoid", "text", _DEM, "The geoid's height above the ellipsoid, to add to the DEM.", "METRES|RASTER"),
    _flag("no_slope", _DEM, "Use the DEM for position and masks, but not its slope for σ0."),
    _flag("all_polarisations", _SCENES, "Give a band for each polarisation, co-polarised first."),
    _flag("angles", "calibrate", "Add the incidence angle; with a DEM also the local angle and the mask."),
    _flag("stac", "calibrate", "Write a STAC item beside each output."),
    _flag("cog", "calibrate", "Write a compressed Cloud Optimized GeoTIFF, with overviews."),
    Option("crs", "text", "calibrate", "Write a north-up map in this CRS. auto is the scene's UTM zone.", "auto|CRS"),
    Option(
        "resolution", "number", "calibrate", "The map's pixel size. Power is averaged into larger pixels.", "METRES"
    ),
    Option("bounds", "number", "calibrate", "The map's edges, in its CRS.", "WEST SOUTH EAST NORTH"),
    Option("like", "text", "calibrate", "Take the map's CRS and grid from this raster.", "RASTER"),
    _choice(
        "adc", _PIXELS, "Correct ERS's ADC power loss. auto does so where the scene is bright.", "auto", "on", "off"
    ),
    _flag(
        "clamp_latitude",
        f"gains {_PIXELS}",
        "Outside the latitudes of UK-PAF's pattern error table, use its edge rather than refuse.",
    ),
    Option(
        "k",
        "text",
        f"batch {_PRODUCTS}",
        "Use this K (linear), or the header's, in place of the rules'.",
        "NUMBER|header",
    ),
    Option(
        "nominal_replica_factor",
        "text",
        f"batch {_PRODUCTS}",
        "For a nominal replica, use this factor n (as for a PRI).",
        "NUMBER",
    ),
    Option(
        "polarisation",
        "text",
        f"header locate {_PRODUCTS}",
        "Picks the image of a product that has two.",
        "HH|VV|HV|VH",
    ),
)


def options_for(use: str) -> dict[str, Option]:
    return {option.name: option for option in OPTIONS if use in option.uses.split()}


class Options(SimpleNamespace):
    """The options of one call, as attributes. Those that the call does not take have their defaults."""

    @classmethod
    def parse(cls, use: str, given: Mapping[str, Any]) -> Options:
        taken = options_for(use)
        for name in given.keys() - taken.keys():
            raise TypeError(f"{use}() got an unexpected keyword argument {name!r}.{did_you_mean(name, taken)}")
        return cls(**{option.name: option.parse(given.get(option.name)) for option in OPTIONS})

    def with_absolute_paths(self) -> Options:
        """A copy with absolute paths, for workers that run in another folder."""
        rasters = {one.name: getattr(self, one.name) for one in OPTIONS if "RASTER" in (one.metavar or "")}
        files = {
            name: path for name, path in rasters.items() if isinstance(path, str | os.PathLike) and os.path.exists(path)
        }
        return Options(**vars(self) | {name: os.path.abspath(path) for name, path in files.items()})

    def of(self, use: str) -> dict[str, Any]:
        """The values that another call takes."""
        return {name: getattr(self, name) for name in options_for(use)}


def takes_options(use: str) -> Callable[[F], F]:
    """For a function with `**options`: list them in its signature and its docstring."""

    def describe(function: Any) -> Any:
        signature, taken = inspect.signature(function), options_for(use).values()
        named = [one for one in signature.parameters.values() if one.kind != one.VAR_KEYWORD]
        named += [inspect.Parameter(one.name, inspect.Parameter.KEYWORD_ONLY, default=one.default) for one in taken]
        function.__signature__ = signature.replace(parameters=named)
        function.__doc__ = f"{inspect.getdoc(function)}\n\n" + "\n".join(f"{one.name}: {one.help}" for one in taken)
        return function

    return describe
