import tomllib

import pytest

import calkb
from tests.support.cases import EXAMPLES, ROOT, edit, facts, refused

BUILT_IN = ["esa-2016", "esa-2005", "esa-1993", "esa-1993-updated"]
I_PAF = "k.ers1.pri.i-paf.1994-12"
OUTRANKED = """
[[rule]]
id = "never"
rank = -1
when = { mission = "ERS-2", product_type = "PRI" }
value = 5
source = { document = "rulings", at = "K" }

[[rule]]"""


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_edition_is_sound_and_is_the_released_one(name):
    report = calkb.check(name)
    assert report.problems == ()
    released = tomllib.loads((ROOT / "rules/releases.toml").read_text(encoding="utf-8"))
    assert released[name][report.knowledge_base.version] == report.knowledge_base.digest, (
        "raise the version; see releases.toml"
    )


BREAKS = {
    "overlap": ("k.toml", "through = 1994-12-06", "through = 1994-12-07", ["overlaps", I_PAF, "1994-12-07"]),
    "overlap of a second": (
        "k.toml",
        "from = 2004-10-14T14:37:11Z",
        "from = 2004-10-14T14:37:10Z",
        ["overlaps", "2004-window"],
    ),
    "gap of a day": (
        "k.toml",
        "from = 1994-12-07",
        "from = 1994-12-08",
        ["undeclared gap", "1994-12-07", "k.ers1.pri.i-paf"],
    ),
    "gap for a version": ("adc_table.toml", '"ERS-2" }', '"ERS-2", processor_version = "absent" }', ["undeclared gap"]),
    "outranked rule": ("k.toml", "\n[[rule]]", OUTRANKED, ["never", "unreachable"]),
    "impossible dates": (
        "advisories.toml",
        "before = 1993-04-01",
        "before = 1990-04-01",
        ["unchecked-replica", "unreachable"],
    ),
    "backwards dates": ("k.toml", "through = 1995-03-16", "through = 1993-03-16", [I_PAF, "ends before it starts"]),
    "unknown key": ("k.toml", "printed_db = 55.68", "printed_dB = 55.68", [I_PAF, "unknown key `printed_dB`"]),
    "unknown fact": ("adc_table.toml", "{ mission", "{ misson", ["adc-table.ers1", "Did you mean mission?"]),
    "unknown value": ("k.toml", '"I-PAF"', '"IT-PAF"', ["i-paf.1993-06", "'IT-PAF' is not one of"]),
    "unknown bound": ("k.toml", "through = 1995-03-16", "until = 1995-03-16", [I_PAF, "unknown key 'until'"]),
    "quoted date": ("k.toml", "from = 1994-12-07", 'from = "1994-12-07"', [I_PAF, "no quotes"]),
    "unknown table": ("antenna_correction.toml", '["G2c"]', '["G9"]', ["ci.ers1.pri.1991-08", "unknown table 'G9'"]),
    "table of the wrong kind": ("adc_table.toml", '"F1"', '"G1"', ["adc-table.ers1", "unknown table 'G1'"]),
    "no citation": (
        "adc_table.toml",
        'source = { document = "sigma0-note-2004", at = "Appendix F1" }',
        "",
        ["adc-table.ers1", "citation"],
    ),
    "unknown document": ("adc_table.toml", "note-2004", "note-2005", ["adc-table.ers1", "citation"]),
    "dB mismatch": ("k.toml", "value = 370016", "value = 307016", [I_PAF, "54.87 dB"]),
    "needless conflict": ("k.toml", "value = 370016", "value = 370016\nprinted_db_conflict = true", [I_PAF, "agree"]),
    "negative K": ("k.toml", "value = 944061\nsource", "value = -1\nsource", ["k.ers2.pri.pgs", "positive"]),
    "repeated id": ("k.toml", I_PAF, "k.ers1.pri.i-paf.1993-06", ["i-paf.1993-06", "already used"]),
    "site with no place": ("references.toml", "latitude = 55.8625", "", ["site.bear-lakes", "latitude"]),
    "not TOML": ("k.toml", "value = 370016", "value = = 370016", ["line"]),
    "axis out of order": ("../../tables/F1.csv", "-9.67,", "-10.67,", ["F1", "must rise"]),
    "row lost": ("../../tables/G1.csv", "0.5,0.034\n", "", ["G1", "steps of 0.1"]),
    "end lost": ("../../tables/F2.csv", "1.29,3.97\n", "", ["F2", "last value"]),
    "ragged grid": ("../../tables/H1.csv", ",0.36,0.36\n", ",0.36\n", ["H1", "line 2"]),
    "not a number": ("../../tables/G2c.csv", "-2.120", "nan", ["G2c", "finite"]),
}


@pytest.mark.parametrize(("file", "old", "new", "words"), BREAKS.values(), ids=BREAKS)
def test_a_broken_copy_fails_and_the_file_and_rule_are_named(rules_copy, run, file, old, new, words):
    edit(rules_copy / file, old, new)
    result = run("check", rules_copy)
    assert result.exit_code == 1
    for word in (file.rpartition("/")[2], *words):
        assert word in result.stderr
    with refused("invalid-knowledge-base"):
        calkb.load(rules_copy)


def test_the_digest_follows_content_and_nothing_else(rules_copy):
    for path in (*rules_copy.glob("*.toml"), *rules_copy.parents[1].glob("tables/*")):
        text = path.read_text(encoding="utf-8")
        text = text.replace(",", ";").replace(".", ",") if path.suffix == ".csv" else text + "# a remark\n"
        path.write_text(text, encoding="utf-16" if path.stem in ("k", "G1") else "utf-8-sig", newline="\r\n")
    (rules_copy / "k.toml").rename(rules_copy / "constant.toml")
    assert calkb.load(rules_copy).digest == calkb.load("esa-2005").digest
    edit(rules_copy / "../../tables/F1.csv", "6,22", "6,23")
    assert calkb.load(rules_copy).digest != calkb.load("esa-2005").digest


def test_an_own_edition_adds_a_rule(own_edition):
    inside, outside = (facts("ERS-1 PRI UK-PAF", day, "1992-10-01") for day in ("1993-03-31", "1993-04-01"))
    answer = calkb.resolve(inside, own_edition)
    assert (answer.k, answer.knowledge_base.name) == (1100000, "my-edition")
    assert answer.parameters["k"].source == "Our corner-reflector campaign, Table 2"
    assert calkb.resolve(outside, own_edition).k == 1072611.2


def test_an_own_rule_must_outrank_or_replace(own_edition):
    edit(own_edition / "k.toml", "rank = 1\n", "")
    with refused("invalid-knowledge-base", r"k\.ours.*overlaps k\.ers1\.pri\.uk-paf\.1992-09"):
        calkb.load(own_edition)
    edit(own_edition / "k.toml", "k.ours.uk-paf.early-1993", "k.ers1.pri.uk-paf.1992-09")
    edit(own_edition / "k.toml", "from = 1993-01-01, through = 1993-03-31", "from = 1992-09-01, through = 1997-01-20")
    assert calkb.resolve(facts("ERS-1 PRI UK-PAF", "1996-01-01"), own_edition).k == 1100000


def test_an_own_edition_replaces_a_table(own_edition):
    (own_edition / "tables").mkdir()
    (own_edition / "tables/G3c.csv").write_text("relative_look_angle,gain_db\n-4,-1\n4,-1\n")
    with refused("invalid-knowledge-base", "index.toml in this folder does not list it"):
        calkb.load(own_edition)
    (own_edition / "tables/index.toml").write_text(
        '[table.G3c]\ntitle = "Flat"\nkind = "pattern"\naxes = [{ name = "relative_look_angle", unit = "deg" }]\n'
        'unit = "dB"\nsource = { document = "our-campaign", at = "Table 3" }\n'
    )
    gains = calkb.gains(facts("ERS-2 SLC D-PAF", None, "1999-01-01"), own_edition, incidence_angles=[21, 25])
    assert gains.factors_db["antenna_pattern"].tolist() == [1, 1]


def test_a_new_facility_is_a_data_change_alone(own_edition):
    edit(own_edition / "edition.toml", "extends", 'facilities = ["Gatineau"]\nextends')
    assert "undeclared gap" in str(calkb.check(own_edition).problems[0])
    cite = 'source = { document = "our-campaign", at = "Table 4" }'
    (own_edition / "station.toml").write_text(
        f'parameter = "k"\n[[rule]]\nid = "k.gatineau"\nwhen = {{ facility = "Gatineau" }}\nvalue = 4e5\n{cite}\n'
        f'[[refusal]]\nid = "scope.gatineau"\nwhen = {{ facility = "Gatineau", mission = "ERS-1" }}\n'
        f'code = "no-rule"\nmessage = "Only ERS-2 is measured."\n{cite}\n'
    )
    assert calkb.resolve(facts("ERS-2 PRI gatineau", None, "1999-01-01"), own_edition).k == 4e5


def test_a_file_that_would_be_ignored_is_refused(own_edition):
    (own_edition / "rules").mkdir()
    (own_edition / "k.toml").rename(own_edition / "rules/k.toml")
    with refused("invalid-knowledge-base", "would be ignored"):
        calkb.load(own_edition)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"esa-2005"', '"."', "circle"),
        ('"esa-2005"', '"esa2005"', "Did you mean esa-2005"),
        ("format = 1", "format = 2", "Upgrade"),
    ],
)
def test_bad_manifest(own_edition, old, new, cause):
    edit(own_edition / "edition.toml", old, new)
    with refused("invalid-knowledge-base", cause):
        calkb.load(own_edition)


def test_the_variable_picks_the_edition(run):
    result = run("resolve", EXAMPLES / "uk-paf-1993.toml", env={"CALKB_KB": "esa-1993"})
    assert "890107.2" in result.stdout


def test_an_emptied_rule_file_is_refused(own_edition):
    (own_edition / "k.toml").write_text("")
    with refused("invalid-knowledge-base", "k.toml: the file is empty"):
        calkb.load(own_edition)


def test_a_tables_columns_may_come_in_either_order(rules_copy):
    path = rules_copy / "../../tables/F2.csv"
    path.write_text("".join(",".join(line.split(",")[::-1]) + "\n" for line in path.read_text().splitlines()))
    assert calkb.load(rules_copy).digest == calkb.load("esa-2005").digest


def test_too_many_rules_are_refused_before_they_are_parsed(own_edition):
    (own_edition / "more.toml").write_text("[[rule]] not even TOML\n" * 20_001)
    with refused("too-large", "limit is 20000"):
        calkb.load(own_edition)
