"""Every option of a calculation, declared once for Python, the command line, xarray and HTTP."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, fields, replace
from enum import Enum, Flag, auto
from functools import cache
from types import UnionType
from typing import Annotated, Literal, NamedTuple, Protocol, Self, SupportsFloat, TypeVar, Union, get_args, get_origin

from calkb.errors import InvalidFact, did_you_mean, shown
from calkb.facts.numbers import ANY_SIZE, Span, finite, one_of, whole
from calkb.files.outputs import PathLike

F = TypeVar("F", bound=Callable[..., object])


class HasArray(Protocol):
    """A NumPy array, or anything that NumPy can turn into one."""

    def __array__(self) -> object: ...


class HasWkt(Protocol):
    """A CRS of rasterio or pyproj."""

    def to_wkt(self) -> str: ...


class HasDigest(Protocol):
    """An edition that is loaded."""

    @property
    def digest(self) -> str: ...


class HasGeoInterface(Protocol):
    """A shapely geometry or a GeoDataFrame."""

    @property
    def __geo_interface__(self) -> object: ...


Numbers = Iterable[SupportsFloat] | HasArray
Quantity = Literal["sigma0", "beta0", "gamma0"]
AdcMode = Literal["auto", "on", "off"]
Method = Literal["comprehensive", "simplified"]
AreaLike = PathLike | Mapping[str, object] | HasGeoInterface


class Use(Flag):
    """The calls that take options.

    DATASET is xarray's engine. BATCH resolves a table or a frame, and VALUES gives σ0 for one, or for an array.
    """

    RESOLVE = auto()
    BATCH = auto()
    SIGMA0 = auto()
    GAINS = auto()
    ADC_CORRECTION = auto()
    CALIBRATE = auto()
    DATASET = auto()
    SERIES = auto()
    HEADER = auto()
    POINT_TARGET = auto()
    RAIN_FOREST = auto()
    CANDIDATES = auto()
    VALUES = auto()


_SCENES = Use.CALIBRATE | Use.DATASET
_TERRAIN = Use.CALIBRATE | Use.SERIES
_GROUND = _SCENES | Use.SIGMA0 | Use.SERIES  # all that reads from a ScenePlan
_PIXELS = _GROUND | Use.ADC_CORRECTION | Use.POINT_TARGET | Use.RAIN_FOREST
_PRODUCTS = _PIXELS | Use.RESOLVE | Use.GAINS
_TABLES = Use.BATCH | Use.VALUES
_OVERRIDDEN = _PRODUCTS | _TABLES | Use.CANDIDATES
_DEGREES = (-360, 360)
_DECIBELS = (-200, 200)
_WHOLE_THOUSANDS = (1000, 1e12)  # a count that is written 1,320 is no fraction


class About(NamedTuple):
    """What an option's type does not say.

    A fixed list of numbers has the names of its `parts`. A number such as 52,500 is read so that it is `likely`.
    HTTP leaves out an option that `needs_image`. One that `needs_file` is refused for an array.
    """

    uses: Use
    help: str
    metavar: str | None = None
    parts: tuple[str, ...] = ()
    likely: Span = ANY_SIZE
    needs_image: bool = False
    needs_file: bool = False
    changes_result: bool = True


def _of_files(help: str, metavar: str | None = None, parts: tuple[str, ...] = ()) -> About:
    return About(Use.CALIBRATE, help, metavar, parts, needs_file=True)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Options:
    """The options of one call. Those that the call does not take have their defaults."""

    mean_intensity: Annotated[float | None, About(Use.SIGMA0, "The target's mean DN².")] = None
    dn: Annotated[Numbers | None, About(Use.SIGMA0, "The target's amplitudes, in place of its mean DN².", "A,B,…")] = (
        None
    )
    window: Annotated[
        Sequence[int] | None,
        About(
            Use.SIGMA0 | Use.RAIN_FOREST,
            "An area of the image, counting from 0.",
            parts=("col", "row", "width", "height"),
            needs_image=True,
        ),
    ] = None
    column: Annotated[float | None, About(Use.SIGMA0, "The target's column, counting from 0.")] = None
    row: Annotated[
        float | None,
        About(Use.SIGMA0 | Use.GAINS, "The row, for a product with a geolocation grid. The default is mid-scene."),
    ] = None
    incidence_angle: Annotated[
        float | None,
        About(Use.SIGMA0, "The target's incidence angle in degrees, in place of its column.", likely=_DEGREES),
    ] = None
    look_angle: Annotated[float | None, About(Use.SIGMA0, "Its look angle, if known.", likely=_DEGREES)] = None
    slant_range_km: Annotated[float | None, About(Use.SIGMA0, "Its slant range, if known.")] = None
    pixels: Annotated[
        int | None,
        About(Use.SIGMA0, "How many pixels were averaged, for the speckle uncertainty.", likely=_WHOLE_THOUSANDS),
    ] = None
    surrounding_intensity: Annotated[
        float | None, About(Use.SIGMA0, "The mean DN² around the target, for the ADC correction.")
    ] = None
    surroundings: Annotated[
        float | str | None,
        About(
            Use.SIGMA0 | Use.VALUES,
            "What lies around a value whose surroundings you have not measured: land, ground as bright as the target "
            "(uniform), or ground with a σ0 of at most so many dB. It bounds the ADC loss.",
            "land|uniform|DB",
        ),
    ] = None
    old_sigma0_db: Annotated[
        float | None,
        About(Use.SIGMA0, "A σ0 from another calibration, in place of the mean DN².", "DB", likely=_DECIBELS),
    ] = None
    old_sigma0: Annotated[float | None, About(Use.SIGMA0, "The same as linear power.", "POWER", likely=(0, 100))] = None
    old_surrounding_db: Annotated[
        float | None, About(Use.SIGMA0, "The old σ0 of the ground around the target, in dB.", "DB", likely=_DECIBELS)
    ] = None
    was: Annotated[
        PathLike | HasDigest | None,
        About(Use.SIGMA0 | Use.VALUES, "The edition that gave the old values, such as header-k or snap.", "KB"),
    ] = None
    old_k: Annotated[
        float | str | None,
        About(
            Use.SIGMA0 | Use.VALUES, "The K that the old values were made with, if not that edition's.", "NUMBER|header"
        ),
    ] = None
    method: Annotated[Method, About(Use.SIGMA0 | Use.VALUES, "The simplified method uses only K and the angle.")] = (
        "comprehensive"
    )
    step: Annotated[int, About(Use.GAINS, "Give only every step-th column.")] = 1
    along_track: Annotated[bool, About(Use.GAINS, "Add the gains at rows from the first to the last.")] = False
    incidence_angles: Annotated[
        Numbers | None, About(Use.GAINS, "Give the gains at these angles, in place of the columns.")
    ] = None
    quantity: Annotated[Quantity, About(_SCENES, "What to compute.")] = "sigma0"
    db: Annotated[bool, About(_SCENES, "Give decibels.")] = False
    lat: Annotated[
        float | None, About(Use.SERIES, "The place's latitude, in degrees north.", "DEGREES", likely=_DEGREES)
    ] = None
    lon: Annotated[float | None, About(Use.SERIES, "Its longitude, in degrees east.", "DEGREES", likely=_DEGREES)] = (
        None
    )
    radius: Annotated[
        float | None,
        About(
            Use.SERIES,
            "The radius of the circle around the place, or around each point of an area; 500 if left out.",
            "METRES",
        ),
    ] = None
    area: Annotated[
        AreaLike | None,
        About(Use.SERIES, "GeoJSON, a GeoPackage, a shapefile or KML, in place of lat and lon.", "FILE"),
    ] = None
    by: Annotated[
        str | None, About(Use.SERIES, "Give a series for each value of this property of the area.", "PROPERTY")
    ] = None
    height: Annotated[
        float | None, About(_GROUND, "The ground's height above the WGS84 ellipsoid.", "METRES", needs_image=True)
    ] = None
    dem: Annotated[
        PathLike | Sequence[PathLike] | None,
        About(_TERRAIN, "A DEM: a raster, several, or a folder of tiles.", "RASTER|FOLDER...", needs_file=True),
    ] = None
    geoid: Annotated[
        float | PathLike | None,
        About(_TERRAIN, "The geoid's height above the ellipsoid, to add to the DEM.", "METRES|RASTER", needs_file=True),
    ] = None
    no_slope: Annotated[
        bool, About(_TERRAIN, "Use the DEM for position and masks, but not its slope for σ0.", needs_file=True)
    ] = False
    sea_level: Annotated[
        bool,
        About(_TERRAIN, "Raise the DEM's heights below zero to zero, for one with the sea floor.", needs_file=True),
    ] = False
    all_polarisations: Annotated[
        bool, About(_SCENES, "Give a band for each polarisation, co-polarised first.", needs_file=True)
    ] = False
    angles: Annotated[bool, _of_files("Add the incidence angle; with a DEM also the local angle and the mask.")] = False
    stac: Annotated[
        bool, About(Use.CALIBRATE, "Write a STAC item beside each output.", needs_file=True, changes_result=False)
    ] = False
    cog: Annotated[bool, _of_files("Write a compressed Cloud Optimized GeoTIFF, with overviews.")] = False
    crs: Annotated[
        str | int | HasWkt | None,
        _of_files("Write a north-up map in this CRS. auto is the scene's UTM zone.", "auto|CRS"),
    ] = None
    resolution: Annotated[
        float | None, _of_files("The map's pixel size. Power is averaged into larger pixels.", "METRES")
    ] = None
    bounds: Annotated[
        Sequence[float] | None, _of_files("The map's edges, in its CRS.", parts=("west", "south", "east", "north"))
    ] = None
    like: Annotated[PathLike | None, _of_files("Take the map's CRS and grid from this raster.", "RASTER")] = None
    adc: Annotated[
        AdcMode, About(_PIXELS | Use.VALUES, "Correct ERS's ADC power loss. auto does so where the scene is bright.")
    ] = "auto"
    clamp_latitude: Annotated[
        bool,
        About(
            _PIXELS | Use.GAINS | Use.VALUES,
            "Outside the latitudes of UK-PAF's pattern error table, use its edge rather than refuse.",
        ),
    ] = False
    k: Annotated[
        float | str | None,
        About(_OVERRIDDEN, "Use this K (linear), or the header's, in place of the rules'.", "NUMBER|header"),
    ] = None
    nominal_replica_factor: Annotated[
        float | str | None,
        About(_OVERRIDDEN, "For a nominal replica, use this factor n (as for a PRI).", "NUMBER"),
    ] = None
    tolerance_db: Annotated[
        float | None,
        About(
            _PRODUCTS | _TABLES,
            "Answer even if facts are missing or in doubt, as long as σ0 could be off by no more than this.",
            "DB",
        ),
    ] = None
    polarisation: Annotated[
        str | None,
        About(
            _PRODUCTS | Use.HEADER | Use.CANDIDATES,
            "Which image to use, for a product that has two polarisations.",
            "HH|VV|HV|VH",
        ),
    ] = None

    @classmethod
    def parse(cls, use: Use, given: Mapping[str, object]) -> Self:
        """Limits that depend on the product are checked where the option is used."""
        taken = options_for(use)
        for name in given.keys() - taken.keys():
            call = "The call" if use is Use.VALUES else f"{str(use.name).lower()}()"
            raise TypeError(f"{call} got an unexpected keyword argument {name!r}.{did_you_mean(name, taken)}")
        parsed = {name: taken[name].parse(value) for name, value in given.items() if value is not None}
        return cls(**parsed)  # type: ignore[arg-type]

    def given(self) -> dict[str, object]:
        """The options that are not at their defaults."""
        values = {name: getattr(self, name) for name in OPTIONS}
        return {name: value for name, value in values.items() if not OPTIONS[name].is_default(value)}

    @property
    def of_the_lookup(self) -> dict[str, object]:
        """Those that decide the parameters of a product, whether it comes alone or in a table."""
        return {name: getattr(self, name) for name in options_for(Use.BATCH)}

    def with_absolute_paths(self) -> Self:
        """A copy for workers that run in another folder."""
        paths = {name: _absolute(value) for name, value in self.given().items() if OPTIONS[name].is_path}
        return replace(self, **paths)  # type: ignore[arg-type]


def _absolute(value: object) -> object:
    if isinstance(value, list | tuple):
        return [_absolute(one) for one in value]
    return os.path.abspath(value) if isinstance(value, str | os.PathLike) and os.path.exists(value) else value


class OptionKind(Enum):
    """How an option is written as a flag and in JSON. TEXT is left to the code that uses it."""

    FLAG = auto()
    CHOICE = auto()
    NUMBER = auto()
    INTEGER = auto()
    LIST = auto()
    TEXT = auto()


_KIND_OF_TYPE: dict[object, OptionKind] = {
    bool: OptionKind.FLAG,
    int: OptionKind.INTEGER,
    int | None: OptionKind.INTEGER,
    Sequence[int] | None: OptionKind.INTEGER,
    float: OptionKind.NUMBER,
    float | None: OptionKind.NUMBER,
    Sequence[float] | None: OptionKind.NUMBER,
    Numbers | None: OptionKind.LIST,
}


class Option(NamedTuple):
    """One field of Options, for the interfaces that derive from it."""

    name: str
    type: object
    default: object
    about: About

    @property
    def choices(self) -> tuple[str, ...]:
        return get_args(self.type) if get_origin(self.type) is Literal else ()

    @property
    def kind(self) -> OptionKind:
        return OptionKind.CHOICE if self.choices else _KIND_OF_TYPE.get(self.type, OptionKind.TEXT)

    @property
    def is_path(self) -> bool:
        return get_origin(self.type) in (Union, UnionType) and os.PathLike[str] in get_args(self.type)

    @property
    def takes_several_paths(self) -> bool:
        return Sequence[PathLike] in get_args(self.type)

    def is_default(self, value: object) -> bool:
        return value is None or (self.default is not None and value == self.default)

    def parse(self, value: object) -> object:
        if not (parts := self.about.parts):
            return self._parse_one(value)
        if isinstance(value, str) or not isinstance(value, Sized) or not isinstance(value, Iterable):
            value = ()
        if len(value) != len(parts):
            raise InvalidFact(f"{self.name} must be {len(parts)} numbers: {', '.join(parts)}.", self.name)
        return tuple(map(self._parse_one, value))

    def _parse_one(self, value: object) -> object:
        match self.kind:
            case OptionKind.FLAG:
                if getattr(value, "ndim", 0) or value not in (True, False):
                    raise InvalidFact(f"{self.name} must be true or false, and is {shown(value)}.", self.name)
                return bool(value)
            case OptionKind.CHOICE:
                return one_of(self.name, value, self.choices)
            case OptionKind.NUMBER:
                return finite(self.name, value, likely=self.about.likely)
            case OptionKind.INTEGER:
                return whole(self.name, value, likely=self.about.likely)
        return value


def _declared() -> dict[str, Option]:
    declared = {}
    for field in fields(Options):
        hint, about = get_args(field.type)
        declared[field.name] = Option(field.name, hint, field.default, about)
    return declared


OPTIONS = _declared()


@cache
def options_for(use: Use) -> Mapping[str, Option]:
    return {name: option for name, option in OPTIONS.items() if use in option.about.uses}


def takes_options(use: Use) -> Callable[[F], F]:
    """For a function with `**options`: list them in its signature and its docstring."""

    def describe(function: F) -> F:
        signature = inspect.signature(function)
        taken = options_for(use).values()
        parameters = [one for one in signature.parameters.values() if one.kind != one.VAR_KEYWORD]
        parameters += [
            inspect.Parameter(one.name, inspect.Parameter.KEYWORD_ONLY, default=one.default, annotation=one.type)
            for one in taken
        ]
        vars(function)["__signature__"] = signature.replace(parameters=parameters)
        described = "\n".join(f"{one.name}: {one.about.help}" for one in taken)
        function.__doc__ = f"{inspect.getdoc(function)}\n\n{described}"
        return function

    return describe


# The inputs of σ0 that differ from value to value. They are the arrays of `sigma0_array`, and columns of a table.
VALUE_INPUTS = tuple(
    name
    for name, option in options_for(Use.SIGMA0).items()
    if name not in (*options_for(Use.VALUES), *options_for(Use.RESOLVE)) and not option.about.needs_image
)
OLD_TARGETS = ("old_sigma0_db", "old_sigma0")
OLD_VALUES = (*OLD_TARGETS, "old_surrounding_db")
