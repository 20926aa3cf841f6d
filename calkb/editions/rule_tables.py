"""Rules written as CSV, one a row. From here on they are like any others."""

from __future__ import annotations

import io
import re
from datetime import date

from calkb.caches import Cache, Room
from calkb.editions.source_files import Layer, parse_toml, texts_of
from calkb.errors import InvalidKnowledgeBase, shown
from calkb.facts.dates import day_of, parse_moment, start_of
from calkb.facts.numbers import EITHER_MARK, parse_number
from calkb.facts.vocabulary import FACTS, name_key
from calkb.files.prepared import parsed, prepared_from
from calkb.frozen import Json

EXAMPLE = "example"
_KEYS = ("id", "value", "db", "rank", "printed_db", "reason", "basis", "at")
_NUMBER = re.compile(r"[+\-−]?[\d.,\s']*\d(?:[eE][+-]?\d+)?")
_DECIMAL = r"[+\-−]?\d*([.,])\d+"


class TableRow(Json):
    """A rule that remembers its CSV, so that a fault in it is looked for there."""

    file: str

    @classmethod
    def of(cls, rule: Json, file: str) -> TableRow:
        row = cls(rule)
        row.file = file
        return row


def contents_of(layer: Layer) -> dict[str, Json]:
    """Each TOML file, parsed, with the rows of its rule tables among its rules. Do not change the result."""
    return _CONTENTS[layer]


def _bytes_of(layer: Layer, contents: dict[str, Json]) -> int:
    return _BYTES_A_CHARACTER * layer.characters


def _contents(layer: Layer) -> dict[str, Json]:
    prepared = prepared_from(*texts_of(layer.rule_files))
    if prepared is None:
        return parse_contents(layer)
    contents = dict(prepared["contents"])
    for name, tables in prepared["tables_by_rule"].items():
        rules = [
            TableRow.of(rule, f"{layer.folder}/{tables[rule['id']]}") if rule["id"] in tables else rule
            for rule in contents[name]["rule"]
        ]
        contents[name] = contents[name] | {"rule": rules}
    return contents


_BYTES_A_CHARACTER = 8
_CONTENTS = Cache(_contents, _bytes_of, Room(32 << 20))


def prepare_contents(layer: Layer) -> Json:
    """What `contents_of` reads back."""
    contents = parse_contents(layer)
    tables_by_rule: dict[str, dict[str, str]] = {}
    for name, content in contents.items():
        for rule in content.get("rule", ()):
            if isinstance(rule, TableRow):
                tables_by_rule.setdefault(name, {})[rule["id"]] = rule.file.rpartition("/")[2]
    return {"contents": contents, "tables_by_rule": tables_by_rule}


def parse_contents(layer: Layer) -> dict[str, Json]:
    tables = {name: text for name, text in layer.rule_files if name.lower().endswith(".csv")}
    contents = {
        name: parse_toml(f"{layer.folder}/{name}", text) for name, text in layer.rule_files if name not in tables
    }
    contents = _without_examples(contents)
    for name, content in contents.items():
        if "rule_table" not in content:
            continue
        content = contents[name] = dict(content)
        listed = content.pop("rule_table")
        if not isinstance(listed, list):
            listed = [listed]
        for shared in listed:
            file = shared.get("file") if isinstance(shared, dict) else None
            if not isinstance(file, str) or file not in tables or not isinstance(content.get("rule", []), list):
                raise InvalidKnowledgeBase(
                    f"{layer.folder}/{name}: each [[rule_table]] needs a `file` of its own, a CSV beside it. "
                    f"{shown(file)} is not one."
                )
            content["rule"] = [*content.get("rule", ()), *_rules(f"{layer.folder}/{file}", tables.pop(file), shared)]
    for name in tables:
        raise InvalidKnowledgeBase(
            f"{layer.folder}/{name} would be ignored. Name it in a [[rule_table]]; look-up tables go in tables/."
        )
    return contents


def _without_examples(contents: dict[str, Json]) -> dict[str, Json]:
    """Examples are no part of an edition: neither loading nor the digest sees them, or a file that holds only them."""
    kept = {}
    for name, content in contents.items():
        if EXAMPLE not in content:
            kept[name] = content
        elif content.keys() - {EXAMPLE, "parameter"}:
            kept[name] = {key: value for key, value in content.items() if key != EXAMPLE}
    return kept


def _rules(file: str, text: str, shared: Json) -> list[TableRow]:
    from calkb.tabular.delimited import find_header, read_lines

    header = find_header(
        read_lines(file, io.StringIO(text), []), lambda heading: {key: key for key in _KEYS}.get(name_key(heading))
    )
    if header is None:
        raise InvalidKnowledgeBase(f"{file}: no header row names the columns id and value.")
    columns = [re.sub(r"[\s-]+", "_", heading.lower()) for heading in header[0]]
    rows = list(header[2])
    mark = "." if header[1] == "," else _decimal_mark(columns, [cells for _, cells, _ in rows])
    rules = []
    for line, cells, problem in rows:
        rule = TableRow.of(shared, file)
        del rule["file"]
        try:
            if problem:
                raise ValueError(problem)
            for column, cell in zip(columns, cells, strict=True):
                if cell.strip():
                    _enter(rule, column, cell.strip(), mark)
        except (ValueError, TypeError, AttributeError) as error:
            raise InvalidKnowledgeBase(f"{file}: line {line}: {error}.") from None
        rules.append(rule)
    if not rules:
        raise InvalidKnowledgeBase(f"{file} has no rows, so its rules may have been lost.")
    return rules


def _decimal_mark(columns: list[str], rows: list[list[str]]) -> str | None:
    """The table's decimal mark, if its numbers show it. Numbers like 50.000 and 50,000 do not."""
    numeric = [
        index
        for index, (name, _, end) in enumerate(column.partition(".") for column in columns)
        if name in ("value", "db", "printed_db") or (end and (name not in FACTS or FACTS[name].is_numeric))
    ]
    cells = (row[index].strip() for row in rows for index in numeric)
    marks = {found[1] for cell in cells if not EITHER_MARK.fullmatch(cell) and (found := re.fullmatch(_DECIMAL, cell))}
    return marks.pop() if len(marks) == 1 else None


def _enter(rule: Json, column: str, cell: str, mark: str | None) -> None:
    """Put a cell into its rule. Values that rows share are copied, not changed in place."""
    name, _, end = column.partition(".")
    fact = FACTS.get(name)
    try:
        if column == "at":
            rule["source"] = rule.get("source", {}) | {"at": cell}
        elif column in ("id", "reason", "basis"):
            rule[column] = cell
        elif column == "rank":
            rule[column] = int(cell)
        elif column in _KEYS:
            rule[column] = parsed(f"x = {cell}")["x"] if cell.startswith("{") else _typed(cell, mark)
        elif not end:
            labels = [label.strip() for label in cell.split("|")]
            values = [{"true": True, "false": False}.get(one.lower(), one) for one in labels]
            rule["when"] = rule.get("when", {}) | {name: values}
        else:
            bound = cell if fact and (fact.kind == "version" or fact.is_dated) else _typed(cell, mark)
            is_date = isinstance(bound, str) and not (fact and fact.kind == "version")
            if is_date and not (fact and fact.is_dated) and sum(map(str.isdigit, cell)) < 3:
                raise ValueError("is not a number or a date. For no bound, leave the cell empty")
            when = rule.get("when", {})
            rule["when"] = when | {name: when.get(name, {}) | {end: _moment(cell) if is_date else bound}}
    except ValueError as error:
        raise ValueError(f"{column}: {shown(cell)} {error}") from None


def _moment(cell: str) -> date:
    """A date or time. Midnight counts as a bare date, since spreadsheets add it to every date."""
    moment = parse_moment(cell)
    return day_of(moment) if start_of(moment) == start_of(day_of(moment)) else moment


def _typed(cell: str, mark: str | None) -> object:
    if not _NUMBER.fullmatch(cell) or re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", cell):
        return {"true": True, "false": False}.get(cell.lower(), cell)
    if not EITHER_MARK.fullmatch(cell):
        return parse_number(cell)
    if mark is None or mark not in cell:
        decimal = float(cell.replace(",", "."))
        whole = re.sub("[.,]", "", cell)
        raise ValueError(
            f"is ambiguous: it could mean {decimal:g} or {whole}. Write {whole}, or {cell}0 for the decimal"
        )
    return float(cell.replace(",", "."))
