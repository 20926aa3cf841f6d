"""The cell index, the trail and a plain reading of the TOML files must all agree."""

import csv
import json
import tomllib
from datetime import UTC, date, datetime, time, timedelta

from hypothesis import given, settings
from hypothesis import strategies as st

import calkb
from calkb.resolver.results import json_parts
from tests.support.cases import ROOT, codes

PATHS = sorted(path for path in (ROOT / "rules/esa-2005").glob("*.toml") if path.name != "examples.toml")
FILES = [tomllib.loads(path.read_text(encoding="utf-8")) for path in PATHS]
for content in FILES:
    for table in content.get("rule_table", ()):
        for row in csv.DictReader((ROOT / "rules/esa-2005" / table["file"]).read_text().splitlines()):
            bounds = {key.partition(".")[2]: cell for key, cell in row.items() if "." in key and cell}
            period = {word: (datetime if "T" in cell else date).fromisoformat(cell) for word, cell in bounds.items()}
            rank = int(row.get("rank") or table.get("rank", 0))
            content["rule"].append(
                {"id": row["id"], "rank": rank, "when": table["when"] | {"acquisition_time": period}}
            )


def moment(value):
    return value if isinstance(value, datetime) else datetime.combine(value, time(), UTC)


def dates_in(content):
    if isinstance(content, dict | list):
        return {
            found for item in (content.values() if isinstance(content, dict) else content) for found in dates_in(item)
        }
    return {moment(content)} if isinstance(content, date) else set()


def holds(fact, wanted, value):
    if isinstance(wanted, list):
        return any(holds(fact, one, value) for one in wanted)
    if fact == "processor":
        value = {None: "none", "VMP": "VMP", "PGS": "PGS"}.get(value, "other")
    if not isinstance(wanted, dict):
        return (value is None) == (wanted == "absent") if wanted in ("absent", "present") else wanted == value
    if "not" in wanted or value is None:
        return "not" in wanted and value != wanted["not"]
    key = moment if isinstance(value, date) else float
    if fact == "processor_version":
        key = lambda text: [int(part) for part in text.split(".")]  # noqa: E731
    tests = {
        "from": lambda bound: key(value) >= key(bound),
        "before": lambda bound: key(value) < key(bound),
        "through": lambda bound: key(value).date() <= bound,
        "on": lambda bound: key(value).date() == bound,
    }
    return all(tests[word](bound) for word, bound in wanted.items())


def best(entries, facts):
    fitting = [
        one for one in entries if all(holds(fact, wanted, facts[fact]) for fact, wanted in one.get("when", {}).items())
    ]
    return max(fitting, key=lambda entry: entry.get("rank", 0), default=None)


def read_by_hand(facts):
    """Each parameter's rule, or the code of the refusal."""
    if refusal := best([entry for content in FILES for entry in content.get("refusal", ())], facts):
        return refusal["code"]
    chosen = {content["parameter"]: best(content["rule"], facts) for content in FILES if "parameter" in content}
    return "no-rule" if None in chosen.values() else {name: rule["id"] for name, rule in chosen.items()}


NUDGES = [timedelta(seconds=seconds) for seconds in (-86400, -1, 0, 1, 86400, 40 * 86400)]
MOMENTS = st.builds(lambda base, nudge: base + nudge, st.sampled_from(sorted(dates_in(FILES))), st.sampled_from(NUDGES))


@st.composite
def products(draw):
    acquired, processed = sorted([draw(MOMENTS), draw(MOMENTS)])
    choices = {
        "mission": ["ERS-1", "ERS-1", "ERS-2"] if acquired.year < 1995 else ["ERS-2", "ERS-1"],
        "product_type": ["PRI", "SLC"],
        "facility": ["UK-PAF", "ESRIN", "D-PAF", "I-PAF"],
        "processor": [None, "VMP", "PGS", "EODC"],
        "processor_version": [None, "6.7", "6.8", "6.10"],
        "nominal_replica": [False, True],
        "chirp_failed": [False, False, False, True],
        "foreign_processor": [False, False, False, True],
        "header_k": [None, 666110.0],
        "replica_power": [None, 150000.0],
        "chirp_density": [None, 250.0, 5.0],
    }
    drawn = {name: draw(st.sampled_from(values)) for name, values in choices.items()}
    return drawn | {"acquisition_time": acquired, "processing_date": processed.date()}


def outcome(facts, edition=None):
    try:
        return calkb.resolve(facts, edition)
    except calkb.CalkbError as error:
        return error


@settings(max_examples=600)
@given(products())
def test_the_index_agrees_with_a_plain_reading_of_the_rules(facts):
    found = outcome(facts, "esa-2005")
    rules = found.code if isinstance(found, Exception) else {name: one.rule for name, one in found.parameters.items()}
    assert rules == read_by_hand(facts)


def fails(fact, wanted, value):
    """Whether no completion of the value can meet the condition."""
    if fact == "acquisition_time" and type(value) is date:
        return not any(holds(fact, wanted, moment(value) + timedelta(minutes=step)) for step in range(0, 1440, 30))
    is_unknown = value is None and fact in ("mission", "facility", "processing_date", "acquisition_time")
    return not (is_unknown or holds(fact, wanted, value))


WHENS = {rule["id"]: rule.get("when", {}) for content in FILES for rule in content.get("rule", ())}
OPEN_FACTS = st.sets(st.sampled_from(["mission", "facility", "processing_date", "acquisition_time"]), max_size=2)


@settings(max_examples=300)
@given(products(), OPEN_FACTS, st.booleans(), st.sampled_from(["esa-2005", "esa-1993-updated"]))
def test_the_trail_agrees_with_the_fast_path(facts, left_out, bare_date, edition):
    facts = facts | {"acquisition_time": facts["acquisition_time"].date()} if bare_date else facts
    facts = facts | dict.fromkeys(left_out)
    found, explanation = outcome(facts, edition), calkb.explain(facts, edition)
    if isinstance(found, Exception):
        assert explanation.to_dict()["error"] == found.to_dict()
        return
    assert found.to_dict().items() <= explanation.to_dict().items()
    assert json.loads(b"".join(json_parts(found))) == found.to_dict()
    for name, step in explanation.trace.items():
        assert step.rule == found.parameters[name].rule
        # The trail tests the conditions on the facts themselves, with no help from the index.
        for rival in step.rivals if edition == "esa-2005" else ():
            failed = {fact for fact, wanted in WHENS[rival.rule].items() if fails(fact, wanted, facts[fact])}
            assert set(rival.failed) == failed, rival
            turns_on_the_unknown = any(
                fact in left_out or (fact == "acquisition_time" and bare_date) for fact in WHENS[rival.rule]
            )
            assert failed or rival.ranks_lower or turns_on_the_unknown, rival


@settings(max_examples=400)
@given(products(), OPEN_FACTS)
def test_leaving_facts_out_never_changes_a_value(facts, left_out):
    whole, partial = outcome(facts), outcome(facts | dict.fromkeys(left_out))
    if isinstance(partial, Exception):
        assert partial.code == "missing-fact" or isinstance(whole, Exception)
    elif isinstance(whole, Exception):
        assert whole.code == "invalid-fact"
    else:
        assert all(whole.value(name) == partial.value(name) for name in whole.parameters)
        # Those two speak of a date that was given.
        assert codes(whole) - {"advisory", "processor-unknown", "facts-conflict"} <= codes(partial)
