"""Small synthetic editions."""

import calkb

SOURCE = 'source = { document = "ours", at = "here" }'
OWN_FACTS = """
[facts.station]
kind = "label"
values = ["Kiruna", "Gatineau", "Fucino"]
[facts.own_k]
kind = "number"
left_out = "absent"
[facts.temperature]
kind = "number"
[facts.archived]
kind = "date"
"""


def edition(folder, extends="esa-2005", manifest="", **files):
    manifest = f'name = "ours"\nversion = "1"\nextends = "{extends}"\n[documents.ours]\ntitle = "Made up"\n{manifest}'
    for name, text in (files | {"edition": manifest}).items():
        (folder / f"{name}.toml").write_text(text)
    return calkb.load(folder)


def drawn_edition(folder, draw):
    """It has facts of its own, a K that is taken from one, and rules and a warning that turn on the others."""
    tests = [
        f'station = "{draw.choice(["Kiruna", "Gatineau"])}", temperature = {{ from = {draw.randrange(5, 25)} }}',
        f"archived = {{ before = {draw.randrange(2000, 2010)}-01-01 }}, product_type = 'PRI', station = 'Fucino'",
    ]
    rules = [f"when = {{ {test} }}\nvalue = {draw.randrange(5, 12)}e5" for test in tests]
    rules.append(f"when.own_k = 'present'\nfrom_fact = 'own_k'\ntimes = {draw.choice([1, 2])}")
    text = "".join(f'[[rule]]\nid = "k.{at}"\nrank = {100 + at}\n{rule}\n{SOURCE}\n' for at, rule in enumerate(rules))
    warning = f'id = "cold"\ncode = "quality-flag"\nmessage = "Cold."\nwhen.temperature.before = {draw.randrange(5)}'
    return edition(folder, "esa-2016", OWN_FACTS, k=f'parameter = "k"\n{text}[[warning]]\n{warning}\n{SOURCE}')


def drawn_own_facts(draw):
    return {
        "station": draw.choice(["Kiruna", "Gatineau", "Fucino", None]),
        "own_k": draw.choice([None, None, 2.5e5, 3.5e5, 5e5, 7e5]),
        "temperature": draw.choice([None, *range(-3, 30, 3)]),
        "archived": draw.choice([None, "1999-01-01", "2005-01-01", "2012-01-01"]),
    }
