"""An example of each operation's answer, for the OpenAPI document. Lists and mappings are cut short."""

from __future__ import annotations

import io
import json
from pathlib import Path

import calkb
from calkb.frozen import Json
from calkb.version import __version__

STATIC = Path(__file__).with_name("static")
PAGE_EXAMPLES = json.loads((STATIC / "examples.json").read_text(encoding="utf-8"))
PLAIN_FACTS = PAGE_EXAMPLES[0]["facts"]
FACTS_WITH_GEOMETRY = PAGE_EXAMPLES[1]["facts"]
TARGET = PAGE_EXAMPLES[0]["target"]
GAINS_STEP = 4000


def answers() -> dict[str, object]:
    """By the operation's id."""
    edition = calkb.load()
    named = {"knowledge_base": edition.to_dict()}
    resolution = calkb.resolve(PLAIN_FACTS).to_dict()
    resolution["parameters"] = {"k": resolution["parameters"]["k"]}
    explanation = calkb.explain(PLAIN_FACTS).to_dict() | resolution
    explanation["trace"] = {"k": explanation["trace"]["k"] | {"rivals": explanation["trace"]["k"]["rivals"][:1]}}
    candidates = explanation["candidates"]
    candidates["answers"] = [one | {"parameters": resolution["parameters"]} for one in candidates["answers"]]
    rule = edition.rule(resolution["parameters"]["k"]["rule"]).to_dict()
    calkb.batch(io.StringIO(json.dumps([PLAIN_FACTS | TARGET])), rows := io.StringIO(), format="json", sigma0=True)
    row = {key: value for key, value in json.loads(rows.getvalue())["results"][0].items() if key != "input"}
    table = edition.table("G2c")
    listed: Json = {"title": edition.title, "default": True, "versions": [edition.version]}
    listed |= {"documents": {}, "facts": [], "parameters": []}
    return {
        **dict.fromkeys(("resolve_query", "resolve_body"), resolution),
        **dict.fromkeys(("explain_query", "explain_body", "inspect"), explanation),
        **dict.fromkeys(("candidates_query", "candidates_body"), candidates),
        "resolve_batch": {"results": [resolution]},
        "sigma0": calkb.sigma0(PLAIN_FACTS, **TARGET).to_dict() | {"resolution": resolution},
        "sigma0_batch": {"results": [row]},
        "gains": calkb.gains(FACTS_WITH_GEOMETRY, step=GAINS_STEP).to_dict(),
        "list_editions": {"editions": [edition.to_dict() | listed]},
        "get_diff": calkb.diff(edition, edition).to_dict(),
        "list_rules": named | {"rules": [rule]},
        "get_rule": rule,
        "list_tables": named | {"tables": [table.summary()]},
        "get_table": table.to_dict(),
        **{name: named | {"status": "ok", "version": __version__} for name in ("health", "ready")},
        "prometheus_metrics": "# TYPE calkb_requests_total counter\n",
    }
