"""The options that commands share."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterable
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from calkb.cli.output import FLAGS, JSON_WANTED
from calkb.errors import shown
from calkb.facts.kinds import TRUTH_WORDS
from calkb.facts.numbers import ANY_SIZE, Span, parse_number
from calkb.facts.vocabulary import FACTS, PRODUCT_NAME
from calkb.frozen import Json
from calkb.options import OPTIONS, Option, OptionKind, Use, options_for
from calkb.products.inputs import ProductLike, as_reading
from calkb.products.reading import Reading

F = TypeVar("F", bound=Callable[..., object])

_METAVARS = {"number": "NUMBER", "count": "INTEGER", "date": "DATE", "time": "DATE"}
_FACT_FLAGS = (*FACTS, PRODUCT_NAME)
_SWITCHES = [f"--{name.replace('_', '-')}" for name, fact in FACTS.items() if fact.kind == "flag"]


class _Number(click.types.FloatParamType):
    """Takes what a fact takes, such as a decimal comma."""

    name = "number"

    def __init__(self, likely: Span = ANY_SIZE) -> None:
        self._likely = likely

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        with suppress(ValueError):
            return float(value)  # the library says what is wrong with nan and inf
        try:
            return parse_number(value, self._likely)
        except ValueError as error:
            self.fail(f"{shown(value)} {error}.", param, ctx)


NUMBER = _Number()
DEGREES = _Number((-360, 360))  # so 52,500 can only be 52.5


def combined(*decorators: Callable[[F], F]) -> Callable[[F], F]:
    def apply(function: F) -> F:
        for decorate in reversed(decorators):
            function = decorate(function)
        return function

    return apply


def declared(use: Use, *names: str, with_facts: bool = False) -> Callable[[F], F]:
    """The flags of a call's options, or of those named. `with_facts` is for a command that has no flags for facts."""
    wanted = names or [name for name in options_for(use) if with_facts or name not in FACTS]
    return combined(*(_flag_for(OPTIONS[name]) for name in wanted))


def _flag_for(option: Option) -> Callable[[F], F]:
    about = option.about
    spellings = [option.name, *FACTS[option.name].aliases] if option.name in FACTS else [option.name]
    flag = partial(click.option, *(f"--{one.replace('_', '-')}" for one in spellings), option.name, help=about.help)
    match option.kind:
        case OptionKind.FLAG:
            return flag(is_flag=True)
        case OptionKind.CHOICE:
            return flag(type=click.Choice(option.choices, False), default=option.default, show_default=True)
        case OptionKind.LIST:
            return flag(metavar=about.metavar, multiple=True, callback=_split_list)
        case OptionKind.TEXT if option.is_path:
            return flag(metavar=about.metavar, multiple=True, callback=_one_or_several)
        case OptionKind.TEXT:
            return flag(metavar=about.metavar)
    number = click.INT if option.kind is OptionKind.INTEGER else _Number(about.likely)
    return flag(metavar=" ".join(about.parts).upper() or about.metavar, type=number, nargs=len(about.parts) or 1)


def _one_or_several(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> str | list[str] | None:
    """Click would keep only the last of a flag that is repeated."""
    if len(set(given)) < 2:
        return given[0] if given else None
    if not OPTIONS[str(param.name)].takes_several_paths:
        raise click.BadParameter("it is given twice, and takes only one.")
    return list(given)


def _with_dem_repeated(args: list[str]) -> list[str]:
    """`--dem *.hgt` comes as one flag and many files."""
    if "--dem" not in args:
        return args
    from calkb.geolocation.downloads import may_hold_heights

    spelt_out: list[str] = []
    for argument in args:
        if spelt_out[-2:-1] == ["--dem"] and may_hold_heights(argument) and not argument.startswith("-"):
            spelt_out.append("--dem")
        spelt_out.append(argument)
    return spelt_out


class TakesDem(click.Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        return super().parse_args(ctx, _with_dem_repeated(args))


def _split_list(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    return re.findall(r"[^\s,;]+", " ".join(given)) or None


class TakesFacts(TakesDem):
    """A command with a flag for every fact. They reach its function as one dict, `facts`."""

    facts_title = "Facts (in place of a PRODUCT, or to override its headers)"

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name, fact in FACTS.items():
            metavar = "[true|false]" if fact.kind == "flag" else _METAVARS.get(fact.kind, "TEXT")
            flags = [f"--{spelling.replace('_', '-')}" for spelling in (name, *fact.aliases)]
            self.params.append(click.Option([*flags, name], metavar=metavar, help=fact.description))
        self.params += [
            click.Option(
                ["--product-name"], metavar="NAME", help="An ESA file name, which gives the mission, type and time"
            ),
            click.Option(
                ["--fact", "own_facts"],
                multiple=True,
                metavar="NAME=VALUE",
                help="Any fact by name, including one that an edition declares",
            ),
        ]

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """A true-or-false fact may stand alone, as --nominal-replica or --no-nominal-replica."""
        spelt_out = []
        for argument, following in zip(args, [*args[1:], ""], strict=False):
            if argument in _SWITCHES and following.lower() not in TRUTH_WORDS:
                argument += "=true"
            elif argument.startswith("--no-") and f"--{argument[5:]}" in _SWITCHES:
                argument = f"--{argument[5:]}=false"
            spelt_out.append(argument)
        return super().parse_args(ctx, spelt_out)

    def invoke(self, ctx: click.Context) -> Any:
        facts = {name: value for name in _FACT_FLAGS if (value := ctx.params.pop(name)) is not None}
        ctx.params["facts"] = facts | pairs("--fact", ctx.params.pop("own_facts"), facts)
        return super().invoke(ctx)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, is_fact in (("Options", False), (self.facts_title, True)):
            flags = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
            records = [
                flag.get_help_record(ctx) for flag in flags if (flag.name in (*_FACT_FLAGS, "own_facts")) == is_fact
            ]
            with formatter.section(title):
                formatter.write_dl([record for record in records if record])


class TakesTableFacts(TakesFacts):
    facts_title = "Facts (for each row that does not give them)"


def pairs(flag: str, given: Iterable[str], taken: Collection[str] = ()) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in given:
        name, sign, value = pair.partition("=")
        if not sign or name in found or name in taken:
            raise click.UsageError(f"{flag} {pair}: {'that is given twice' if sign else 'an = is missing'}.")
        found[name] = value
    return found


def require_product(product: str | None, facts: dict[str, str]) -> ProductLike:
    if product is None and not facts:
        raise click.UsageError("Give a PRODUCT, or facts such as --mission ERS-1 --product-type PRI.")
    return {} if product is None else product


def typed(arguments: Json, from_environment: bool = True) -> Json:
    """Without those at their defaults, which a record may supply."""
    source_of = click.get_current_context().get_parameter_source
    untyped = [ParameterSource.DEFAULT] if from_environment else [ParameterSource.DEFAULT, ParameterSource.ENVIRONMENT]
    return {name: value for name, value in arguments.items() if source_of(name) not in untyped}


def with_facts(product: str | None, facts: dict[str, str]) -> Reading:
    return as_reading(require_product(product, facts), facts)


def _note_json(ctx: click.Context, param: click.Parameter, wanted: bool) -> bool:
    ctx.meta[JSON_WANTED] = wanted
    ctx.meta[FLAGS] = {one.name: max(one.opts, key=len) for one in ctx.command.params if isinstance(one, click.Option)}
    if "headings" in ctx.meta[FLAGS]:  # the library calls that keyword `columns`, which is also a fact
        ctx.meta[FLAGS]["columns"] = ctx.meta[FLAGS]["headings"]
    return wanted


as_json = click.option("--json", "as_json", is_flag=True, callback=_note_json, help="Print JSON.")
kb = click.option(
    "--kb",
    envvar="CALKB_KB",
    show_envvar=True,
    metavar="NAME|FOLDER",
    help="The edition of the rules. NAME@VERSION picks an earlier release.",
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace an existing output.")
plot = combined(click.option("--plot", metavar="FILE", help="Draw a picture into this .png, .svg or .pdf."), overwrite)
report = click.option(
    "--report", metavar="PAGE.html", help="Write a report: a figure, what changed, the warnings and the methods."
)
encoding = click.option("--encoding", metavar="NAME", help="The table's encoding, if not Unicode or Windows-1252.")
date_order = click.option(
    "--date-order", type=click.Choice(["dmy", "mdy"], case_sensitive=False), help="How to read 03/04/1996."
)
workers = combined(
    click.option("--jobs", "-j", type=click.IntRange(1, 1024), default=1, metavar="N", help="Use N processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Use the Dask cluster at this address."),
)
