"""Write the pages of the manual that the code and the rules already state: `python3 run.py docs`."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click

import calkb
from calkb.cli.main import cli
from calkb.cli.options import TakesFacts
from calkb.editions.rules import Rule
from calkb.editions.schema import json_schemas
from calkb.errors import ERRORS_BY_CODE, WarningCode
from calkb.facts.kinds import Fact
from calkb.facts.numbers import decibels
from calkb.facts.vocabulary import FACTS, title_of

FOLDER = Path(__file__).parent
MARK = "<!-- Written by `python3 run.py docs`. Change the code or the rules, and not this page. -->"
RULED_PARAMETERS = (
    "k",
    "antenna_correction",
    "applied_pattern",
    "nominal_replica_factor",
    "pri_replica_factor",
)


def page(title: str, parts: Iterable[str]) -> str:
    return "\n\n".join((MARK, f"# {title}", *filter(None, parts))) + "\n"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [[" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in (headings, *rows)]
    lines.insert(1, ["---"] * len(headings))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def as_code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def commands_in(group: click.Group, path: str = "calkb") -> Iterator[tuple[str, click.Command]]:
    for name, command in sorted(group.commands.items()):
        if isinstance(command, click.Group):
            yield from commands_in(command, f"{path} {name}")
        else:
            yield f"{path} {name}", command


def flag_row(option: click.Option) -> tuple[str, str]:
    value = option.metavar or "|".join(map(str, getattr(option.type, "choices", ()))) or option.type.name.upper()
    flags = ", ".join(option.opts) + ("" if option.is_flag else f" {value}")
    default = f" The default is `{option.default}`." if option.show_default is True else ""
    return f"`{flags}`", f"{option.help}{default}"


def command_section(path: str, command: click.Command) -> Iterator[str]:
    prose, _, examples = (command.help or "").partition("\b")
    arguments = " ".join(command.collect_usage_pieces(click.Context(command)))
    yield f"## {path}"
    yield f"`{path} {arguments}`"
    yield from (" ".join(paragraph.split()) for paragraph in prose.split("\n\n"))
    yield "```sh\n" + "\n".join(re.findall(r"calkb .*", examples)) + "\n```"
    takes_facts = isinstance(command, TakesFacts)
    facts = {*FACTS, "product_name", "fact"} if takes_facts else set()
    options = [one for one in command.params if isinstance(one, click.Option) and not one.hidden]
    yield table(
        ("Flag", "Effect"), (flag_row(one) for one in options if one.opts[0][2:].replace("-", "_") not in facts)
    )
    yield "It also takes every [fact](facts.md) as a flag." if takes_facts else ""


def commands_page() -> str:
    commands = dict(commands_in(cli))
    contents = " · ".join(f"[{path.removeprefix('calkb ')}](#{path.replace(' ', '-')})" for path in commands)
    introduction = (
        "The [guides](../README.md#guides) show these at work. [What all commands share](outputs.md#commands)."
    )
    sections = (part for path, command in commands.items() for part in command_section(path, command))
    return page("Commands and flags", (introduction, contents, *sections))


def values_of(fact: Fact) -> str:
    if fact.is_numeric:
        return f"{fact.kind}, {fact.span[0]:g} to {fact.span[1]:g}"
    return "true or false" if fact.kind == "flag" else fact.kind


def facts_page() -> str:
    facts = calkb.load().facts
    left_out = {"absent": "The product has none", "unknown": "Unknown"}
    rows = ((f"`{name}`", values_of(one), one.description, left_out[one.left_out]) for name, one in facts.items())
    spellings = (
        (f"`{name}`", f"`{value}`", as_code(others))
        for name, fact in facts.items()
        for value, others in fact.spellings.items()
        if others
    )
    headings = (
        (f"`{name}`", as_code((*fact.headings, *fact.weak_headings))) for name, fact in facts.items() if fact.headings
    )
    parts = (
        "A fact has the same name in Python, JSON, tables and URLs. As a flag it has hyphens: `--product-type`. "
        "[Inputs](inputs.md#facts) says how to write values, and what `product_name` gives.",
        table(("Fact", "Kind", "Meaning", "If it is left out"), rows),
        "## Other spellings",
        table(("Fact", "Value", "Also written"), spellings),
        "## Other headings in a table",
        table(("Fact", "Headings"), headings),
    )
    return page("Facts", parts)


def codes_page() -> str:
    parts = (
        "Codes never change, so a program can branch on them. Messages may be reworded.",
        "## Errors",
        table(("Code", "Cause"), ((f"`{code}`", kind.__doc__ or "") for code, kind in ERRORS_BY_CODE.items())),
        "## Warnings",
        table(("Code", "Meaning"), ((f"`{code}`", code.meaning) for code in WarningCode)),
    )
    return page("Errors and warnings", parts)


def rule_row(rule: Rule) -> Sequence[str]:
    described = rule.to_dict()
    gives = "No rule" if rule.refuses else described["gives"]
    if rule.parameter == "k" and isinstance(rule.value, float):
        gives += f" ({decibels(rule.value):.2f} dB)"
    notes = (rule.message, rule.reason, *(warning.message for warning in rule.warnings))
    link = f'<a id="{rule.id}"></a>[`{rule.id}`](#{rule.id})'
    source = f"{rule.source} ({rule.basis})"
    return link, described["applies_to"], gives, f"{rule.rank:g}", source, " ".join(filter(None, notes))


def rules_section(parameter: str) -> Iterator[str]:
    edition = calkb.load()
    groups: dict[str, list[Rule]] = {}
    for rule in edition.rules:
        if rule.parameter == parameter and not rule.implicit:
            mission = rule.to_dict()["when"].get("mission")
            groups.setdefault(mission if isinstance(mission, str) else "Both ERS satellites", []).append(rule)
    yield f"## {title_of(parameter)}"
    yield f"`{parameter}`. {edition.definitions[parameter].description}."
    for mission, rules in sorted(groups.items(), key=lambda group: (not group[0].startswith("ERS"), group[0])):
        yield f"### {title_of(parameter)}: {mission}"
        yield table(("Rule", "Products", "Value", "Rank", "Source", "Notes"), map(rule_row, rules))


def rules_page() -> str:
    edition = calkb.load()
    patterns = (one for one in edition.tables.values() if one.kind == "pattern")
    parts = (
        f"These are the rules of the default edition for K, the antenna patterns and the nominal replica. "
        f"Its digest is `{edition.digest}`.",
        "Find the rows that fit your product. If several do, the highest rank wins. "
        "**ESA's downloads today are from the processor PGS**, whatever facility they name. "
        "To cite a rule, give its id and the edition, or link to it. "
        "[The method](method.md) has the equations, and says which products are refused.",
        " · ".join(f"[{title_of(name)}](#{title_of(name).lower().replace(' ', '-')})" for name in RULED_PARAMETERS),
        *(part for name in RULED_PARAMETERS for part in rules_section(name)),
        "## Tables of patterns",
        table(
            ("Table", "Content", "Source"),
            ((f"[{one.id}](../tables/{one.id}.csv)", one.title, one.source) for one in patterns),
        ),
        "## Sources",
        table(("Cited as", "Publication"), edition.documents.items()),
    )
    return page(f"The rules of {edition.name} {edition.version}", parts)


def pages() -> dict[str, str]:
    schemas = {
        f"schemas/{name}": json.dumps(schema, indent=1, ensure_ascii=False) + "\n"
        for name, schema in json_schemas().items()
    }
    written = {"commands.md": commands_page, "facts.md": facts_page, "codes.md": codes_page}
    return {name: write() for name, write in written.items()} | {"default-rules.md": rules_page()} | schemas


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8", newline="\n")
