"""Which column of a table holds which fact."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from calkb.errors import CalkbError, InvalidFact, did_you_mean, nearest, shown
from calkb.facts.dates import parse_day
from calkb.facts.kinds import Fact, is_unreadable
from calkb.facts.names import read_name, worth_of_name
from calkb.facts.numbers import Ambiguous, parse_number
from calkb.facts.partial import parse_partial
from calkb.facts.vocabulary import DECLARATIONS, PRODUCT_NAME, Vocabulary, is_blank, name_key, plain_value, unboxed
from calkb.frozen import freeze
from calkb.options import OLD_TARGETS, VALUE_INPUTS

SAMPLE_ROWS = 1000
# To find their columns, the inputs of σ0 are treated as facts.
_INPUTS = {
    name: Fact(name, "number", **freeze(DECLARATIONS["inputs"].get(name, {}))) for name in (*VALUE_INPUTS, "old_k")
}
# A row needs one of these. Of several columns that could each be its target, the earlier is the more direct.
TARGETS = (*OLD_TARGETS, "mean_intensity", "dn")
_INPUT_KEYS = {name_key(heading) for name, one in _INPUTS.items() for heading in (name, *one.headings)}
_NUMBER_KEYS = set(map(name_key, DECLARATIONS["columns"]["satellite_number"]))
_PATH_KEYS = set(map(name_key, DECLARATIONS["columns"]["paths"]))
MOST_PATHS_TRIED = 20
_NO_KEY = "~"  # name_key drops punctuation, so no heading has this key
_MISLEADING_WORDS = set(DECLARATIONS["columns"]["misleading_words"])
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")


def with_inputs(vocabulary: Vocabulary, has_old_values: bool) -> Vocabulary:
    """The facts, and the inputs of σ0. A column like sigma0_db holds old values only if the user speaks of those."""
    inputs = {
        name: replace(one, headings=()) if name.startswith("old_") and not has_old_values else one
        for name, one in _INPUTS.items()
    }
    return Vocabulary({**inputs, **vocabulary})


@dataclass
class Columns:
    """Which column of a table holds which fact.

    `used` has each fact's column. The `guessed` ones were not named outright, or are newer than `batch` itself.

    Where several columns hold a fact, `sources` lists them, and a row takes the first cell that is filled.
    `results` are the columns that an earlier run of calkb added.
    """

    headings: list[str]
    used: dict[str, int] = field(default_factory=dict)
    guessed: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    sources: dict[str, list[int]] = field(default_factory=dict)
    satellite_number: int | None = None
    results: set[int] = field(default_factory=set)

    @property
    def facts_by_heading(self) -> dict[str, str]:
        return {self.headings[index]: name for index, name in sorted(self._facts_by_index.items())}

    @property
    def _facts_by_index(self) -> dict[int, str]:
        number = {} if self.satellite_number is None else {self.satellite_number: "mission"}
        return {index: name for name, index in self.used.items()} | number

    @property
    def passed_through(self) -> list[str]:
        taken = {*self._facts_by_index, *self.results}
        return [heading for index, heading in enumerate(self.headings) if index not in taken]


class ColumnFinder:
    """Finds a table's columns of facts, by their headings and their values.

    `chosen` is the user's own mapping of headings to facts. An empty fact keeps a column from being used.
    With `is_a_path`, a column of paths counts as the product's name, whatever its files are called.
    """

    def __init__(
        self,
        vocabulary: Vocabulary,
        chosen: Mapping[str, str] | None = None,
        is_a_path: Callable[[object], bool] | None = None,
    ) -> None:
        self._is_a_path = is_a_path
        self._vocabulary = vocabulary
        self._synonyms = {name_key(heading): name for name, fact in vocabulary.items() for heading in fact.headings}
        self._weak = {name_key(heading): name for name, fact in vocabulary.items() for heading in fact.weak_headings}
        self._chosen: dict[str, tuple[str, str | None]] = {}
        for heading, spelling in (chosen or {}).items():
            if (name := vocabulary.name_of(spelling or "")) is None and spelling:
                raise InvalidFact(
                    f"column: {shown(spelling)} is not a fact.{did_you_mean(spelling, vocabulary)}", "column"
                )
            self._chosen[name_key(str(heading))] = str(heading), name

    def recognise(self, heading: str) -> str | None:
        """A key for a known heading, used to find the header row. Two share one only if both name a fact outright."""
        key = name_key(heading)
        name = self._vocabulary.name_of(heading)
        if name and not self._is_lenient(name) and not self._chosen:
            return name
        is_known = (
            name
            or key in self._synonyms
            or key in self._weak
            or key in self._chosen
            or (self._is_a_path and key in _PATH_KEYS)
        )
        return f"~{key}" if is_known else None

    def _is_lenient(self, name: str) -> bool:
        return name == PRODUCT_NAME or self._vocabulary[name].lenient

    def find(
        self, table: str, headings: list[str], sample: Sequence[Sequence[object]], results: Collection[int] = ()
    ) -> Columns:
        """Find the columns of facts. A synonym counts only if the values in `sample`, the first rows, fit it too.

        The columns at the places `results` are never used.
        """
        columns = Columns(headings, results=set(results))
        keys = [_NO_KEY if index in results else name_key(heading) for index, heading in enumerate(headings)]
        for key, (heading, name) in self._chosen.items():
            if key not in keys:
                raise InvalidFact(f"{table} has no column {shown(heading)}.{did_you_mean(heading, headings)}", "column")
            if name:
                self._use(columns, name, keys.index(key), table)
        picked = set(columns.used)
        values = {
            index: _filled(sample, index) for index, key in enumerate(keys) if key not in (*self._chosen, _NO_KEY)
        }
        named = {index: name for index in values if (name := self._vocabulary.name_of(headings[index]))}
        offers: dict[str, list[int]] = {}
        for index, name in named.items():
            offers.setdefault(name, []).append(index)
        # Of several columns of names, the one that says most is used.
        others = sorted(values.keys() - named.keys(), key=lambda index: (self._worth(values[index]), -index))
        unknown = []
        for index in reversed(others):
            if guess := self._guess(keys[index], values[index]):
                offers.setdefault(guess, []).append(index)
            else:
                unknown.append(index)
        for name in filter(lambda name: name not in picked, offers):
            filled = [index for index in offers[name] if any(not is_blank(row[index]) for row in sample)]
            self._choose(columns, name, offers[name], filled, table)
        self._keep_one_target(columns, picked, sample)
        for index in sorted(unknown):
            name = self._weak.get(keys[index], "")
            if self._is_meant_weakly(name, index, columns, sample):
                self._choose(columns, name, [index], [index], table)
            elif keys[index] in _NUMBER_KEYS and "mission" in columns.used and columns.satellite_number is None:
                columns.satellite_number = index
            elif note := self._note_on(columns, headings[index], values[index]):
                columns.notes.append(note)
        if "column" not in columns.used and "row" not in picked and self._vocabulary.get("row") is _INPUTS["row"]:
            columns.used.pop("row", None)  # it numbers the table's rows
        return columns

    def _is_meant_weakly(self, name: str, index: int, columns: Columns, sample: Sequence[Sequence[object]]) -> bool:
        """Whether a column with a heading such as Date or K holds that fact. A small k is calkb's own result."""
        values = _filled(sample, index)
        if not (name and values) or name in columns.used or columns.headings[index] == "k":
            return False
        if self._vocabulary[name].is_dated and PRODUCT_NAME in columns.used:
            pairs = [(row[index], row[columns.used[PRODUCT_NAME]]) for row in sample]
            agreements = [agrees for pair in pairs if (agrees := _is_the_names_day(*pair)) is not None]
            if 2 * sum(agreements) < len(agreements):
                return False
        return _most_fit(self._vocabulary[name], "", values)

    def _keep_one_target(self, columns: Columns, picked: set[str], sample: Sequence[Sequence[object]]) -> None:
        """Drop a guessed column of values if there is another, as when a tool exports amplitude beside intensity."""
        targets = [name for name in TARGETS if name in columns.used]
        best, *others = sorted(targets, key=lambda name: name in columns.guessed and name not in picked) or [""]
        for name in others:
            at, best_at = columns.used[name], columns.used[best]
            has_both = any(not is_blank(row[at]) and not is_blank(row[best_at]) for row in sample)
            if has_both and name in columns.guessed and name not in picked:
                del columns.used[name]
                both = f"{columns.headings[best_at]!r} and {columns.headings[at]!r}"
                columns.notes.append(f"The columns {both} could each give σ0. The first is used, as {best}.")

    def _use(self, columns: Columns, name: str, index: int, table: str) -> None:
        if columns.used.setdefault(name, index) != index:
            both = f"{columns.headings[columns.used[name]]!r} and {columns.headings[index]!r}"
            raise InvalidFact(f"{table} has two columns for {name}: {both}.", name)

    def _worth(self, values: list[object]) -> tuple[bool, tuple[float, ...]]:
        """How well a column would serve as the product's name. Paths that exist beat mere names."""
        tried = values[:MOST_PATHS_TRIED]
        has_paths = bool(self._is_a_path and any(map(self._is_a_path, tried)))
        return has_paths, _worth_of_names(values)

    def _guess(self, key: str, values: list[object]) -> str | None:
        has_paths, worth = self._worth(values)
        if worth[0] or (has_paths and (key in _PATH_KEYS or key not in self._synonyms)):
            return PRODUCT_NAME
        name = self._synonyms.get(key)
        return name if name and _most_fit(self._vocabulary[name], key, values) else None

    def _choose(self, columns: Columns, name: str, offered: list[int], filled: list[int], table: str) -> None:
        """Choose among the `offered` columns, best heading first. An empty one never wins over one of the `filled`."""
        outright = [index for index in filled if self._vocabulary.name_of(columns.headings[index])]
        used = (filled or offered)[0]
        for index in (used, *(() if self._is_lenient(name) else outright)):
            self._use(columns, name, index, table)
        if self._is_lenient(name) or not self._vocabulary.name_of(columns.headings[used]):
            columns.guessed.add(name)
        # A gap may mean that a product lacks the fact, and a second column of names may be of other files.
        fills_gaps = name in self._vocabulary and name not in _INPUTS and not self._vocabulary[name].can_be_absent
        sources = offered if fills_gaps else offered[: offered.index(used) + 1]
        if len(sources) > 1:
            columns.sources[name] = sources

    def _note_on(self, columns: Columns, heading: str, values: list[object]) -> str | None:
        key = name_key(heading)
        if name := self._synonyms.get(key):
            misfit = f"The column {heading!r} is not used, because its values do not look like {name}."
            return None if name in columns.used else f"{misfit} To use it anyway, give `columns`."
        if key in _INPUT_KEYS or not values or not _MISLEADING_WORDS.isdisjoint(map(str.lower, _WORD.findall(heading))):
            return None
        unused = {name_key(name): fact for name, fact in self._vocabulary.items() if name not in columns.used}
        meant = unused.get(nearest(key, unused, 0.72) or "")
        if meant and _most_fit(meant, key, values):
            return (
                f"The column {heading!r} is not a fact, so it is only copied to the output. Did you mean {meant.name}?"
            )
        return None


def _filled(sample: Sequence[Sequence[object]], index: int) -> list[object]:
    cells = (row[index] for row in sample)
    return [plain_value(unboxed(cell)) for cell in cells if not (is_blank(cell) or is_unreadable(cell))]


def _is_the_names_day(cell: object, product_name: object) -> bool | None:
    """Whether a cell is the day in a product's name, or None if either cannot be read."""
    try:
        named = parse_day(read_name(product_name).facts["acquisition_time"])
        return parse_day(plain_value(unboxed(cell))) == named
    except (CalkbError, ValueError):
        return None


def _worth_of_names(values: list[object]) -> tuple[float, ...]:
    """Whether most are product names. If so, the shares that name an image, a product, and the satellite."""
    if not values:
        return (0,)
    products, images, missions = (sum(one) / len(values) for one in zip(*map(worth_of_name, values), strict=True))
    return (1, images, products, missions) if products >= 0.5 else (0,)


def _most_fit(fact: Fact, heading_key: str, values: list[object]) -> bool:
    return 2 * sum(_fits(fact, heading_key, value) for value in values) >= len(values)


def _fits(fact: Fact, heading_key: str, value: object) -> bool:
    """Whether values look like this fact. It is stricter than the parser, as the heading may mean something else."""
    try:
        if parse_partial(fact, value) and not fact.is_dated:
            return all(_fits(fact, heading_key, part) for part in str(value).split("|"))
        if fact.is_numeric:
            return _is_likely(fact, value)
        typed = parse_partial(fact, value) or fact.parse(value)
    except ValueError as error:
        return isinstance(error, Ambiguous)
    if fact.kind == "flag":  # under "Replica", a bare yes says nothing
        return fact.name.partition("_")[0] in heading_key or fact.canonical(str(value)) is not None
    if fact.kind == "version":
        return "." in str(typed)
    return fact.is_dated or typed in fact.known


def _is_likely(fact: Fact, value: object) -> bool:
    """Whether a value is likely for this fact. Text such as 944.000 is likely if either of its readings is."""
    lowest, highest = fact.likely or fact.span
    number = parse_number(value, (lowest, highest), dot_may_group=type(value) is str)
    return lowest <= number <= highest or fact.parse(value) is None
