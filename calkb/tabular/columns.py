"""Which column of a table holds which fact."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from calkb.errors import InvalidFact, did_you_mean, nearest, shown
from calkb.facts.kinds import Fact, is_unreadable
from calkb.facts.names import is_product_name, names_one_mission
from calkb.facts.numbers import Ambiguous
from calkb.facts.partial import parse_partial
from calkb.facts.vocabulary import DECLARATIONS, PRODUCT_NAME, Vocabulary, is_blank, name_key, plain_value, unboxed
from calkb.frozen import freeze
from calkb.options import VALUE_INPUTS

SAMPLE_ROWS = 1000
# To find their columns, the inputs of σ0 are treated as facts.
_INPUTS = {name: Fact(name, "number", **freeze(DECLARATIONS["inputs"].get(name, {}))) for name in VALUE_INPUTS}
_INPUT_KEYS = {name_key(heading) for name, one in _INPUTS.items() for heading in (name, *one.headings)}


def with_inputs(vocabulary: Vocabulary, has_old_values: bool) -> Vocabulary:
    """The facts, and the inputs of σ0. A column like sigma0_db holds old values only if the user speaks of those."""
    inputs = {
        name: replace(one, headings=()) if name.startswith("old_") and not has_old_values else one
        for name, one in _INPUTS.items()
    }
    return Vocabulary({**inputs, **vocabulary})


@dataclass
class Columns:
    """`used` has each fact's column. The `guessed` ones were not named outright, or are newer than `batch` itself."""

    headings: list[str]
    used: dict[str, int] = field(default_factory=dict)
    guessed: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    @property
    def facts_by_heading(self) -> dict[str, str]:
        return {self.headings[index]: name for name, index in sorted(self.used.items(), key=lambda pair: pair[1])}

    @property
    def passed_through(self) -> list[str]:
        return [heading for index, heading in enumerate(self.headings) if index not in self.used.values()]


class ColumnFinder:
    """`chosen` is the user's own mapping of headings to facts. An empty fact keeps a column from being used."""

    def __init__(self, vocabulary: Vocabulary, chosen: Mapping[str, str] | None = None) -> None:
        self._vocabulary = vocabulary
        self._synonyms = {name_key(heading): name for name, fact in vocabulary.items() for heading in fact.headings}
        self._chosen: dict[str, tuple[str, str | None]] = {}
        for heading, spelling in (chosen or {}).items():
            if (name := vocabulary.name_of(spelling or "")) is None and spelling:
                raise InvalidFact(
                    f"column: {shown(spelling)} is not a fact.{did_you_mean(spelling, vocabulary)}", "column"
                )
            self._chosen[name_key(str(heading))] = str(heading), name

    def recognise(self, heading: str) -> str | None:
        """For finding the header row. Only headings that name a fact outright share a result."""
        key = name_key(heading)
        name = self._vocabulary.name_of(heading)
        if name and not self._is_lenient(name) and not self._chosen:
            return name
        return f"~{key}" if name or key in self._synonyms or key in self._chosen else None

    def _is_lenient(self, name: str) -> bool:
        return name == PRODUCT_NAME or self._vocabulary[name].lenient

    def find(self, table: str, headings: list[str], sample: Sequence[Sequence[object]]) -> Columns:
        """`sample` holds the first rows. A synonym counts only if the values below it fit too."""
        columns = Columns(headings)
        keys = [name_key(heading) for heading in headings]
        for key, (heading, name) in self._chosen.items():
            if key not in keys:
                raise InvalidFact(f"{table} has no column {shown(heading)}.{did_you_mean(heading, headings)}", "column")
            if name:
                self._use(columns, name, keys.index(key), table)
        picked = set(columns.used)
        free = [index for index, key in enumerate(keys) if key not in self._chosen]
        for index in list(free):
            name = self._vocabulary.name_of(headings[index])
            if name and name not in picked and not (name in columns.used and self._is_lenient(name)):
                self._use(columns, name, index, table)
                columns.guessed |= {name} if self._is_lenient(name) else set()
                free.remove(index)
        values = {
            index: [
                plain_value(unboxed(row[index]))
                for row in sample
                if not (is_blank(row[index]) or is_unreadable(row[index]))
            ]
            for index in free
        }
        # Of several columns of names, the one that says most is used.
        for index in sorted(free, key=lambda index: _share_of_names(values[index]), reverse=True):
            self._guess(columns, index, values[index])
        if "column" not in columns.used and "row" not in picked and self._vocabulary.get("row") is _INPUTS["row"]:
            columns.used.pop("row", None)  # it numbers the table's rows
        return columns

    def _use(self, columns: Columns, name: str, index: int, table: str) -> None:
        if columns.used.setdefault(name, index) != index:
            both = f"{columns.headings[columns.used[name]]!r} and {columns.headings[index]!r}"
            raise InvalidFact(f"{table} has two columns for {name}: {both}.", name)

    def _guess(self, columns: Columns, index: int, values: list[object]) -> None:
        heading = columns.headings[index]
        name = self._synonyms.get(key := name_key(heading))
        if _share_of_names(values)[0] >= 0.5:
            name = PRODUCT_NAME
        elif name and 2 * sum(_fits(self._vocabulary[name], key, value) for value in values) < len(values):
            if name not in columns.used:
                columns.notes.append(
                    f"The column {heading!r} only passes through: its values do not look like {name}. "
                    "To use it anyway, give `columns`."
                )
            return
        if name and name not in columns.used:
            columns.used[name] = index
            columns.guessed.add(name)
        elif not name and key not in _INPUT_KEYS:
            unused = {name_key(fact): fact for fact in self._vocabulary if fact not in columns.used}
            if meant := unused.get(nearest(key, unused, 0.72) or ""):
                columns.notes.append(
                    f"The column {heading!r} is not a fact, so it only passes through. Did you mean {meant}?"
                )


def _share_of_names(values: list[object]) -> tuple[float, float]:
    """The share that are product names, and the share that also tell the satellite."""
    names = list(filter(is_product_name, values))
    return len(names) / (len(values) or 1), sum(map(names_one_mission, names)) / (len(values) or 1)


def _fits(fact: Fact, heading_key: str, value: object) -> bool:
    """Whether values look like this fact. It is stricter than the parser, as the heading may mean something else."""
    try:
        if parse_partial(fact, value) and not fact.is_dated:
            return all(_fits(fact, heading_key, part) for part in str(value).split("|"))
        typed = parse_partial(fact, value) or fact.parse(value)
    except ValueError as error:
        return isinstance(error, Ambiguous)
    if fact.kind == "flag":  # under "Replica", a bare yes says nothing
        return fact.name.partition("_")[0] in heading_key or fact.canonical(str(value)) is not None
    if fact.kind == "version":
        return "." in str(typed)
    if fact.is_numeric:
        lowest, highest = fact.likely or fact.span
        return not isinstance(typed, int | float) or lowest <= typed <= highest
    return fact.is_dated or typed in fact.known
