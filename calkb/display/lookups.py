"""Render an answer and its trail."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from calkb.display.page import Page, counted, figure
from calkb.editions.rules import SCOPE, value_text
from calkb.editions.value_changes import change_text, signed_tables, size_text, span_text
from calkb.errors import WarningCode
from calkb.facts.vocabulary import BUILT_IN_PARAMETERS, MAIN_PARAMETERS, title_of
from calkb.frozen import compact_json, plain
from calkb.resolver.limits import k_differs, k_tolerance

if TYPE_CHECKING:
    from calkb import Explanation, KnowledgeBase, Notice, Parameter, Resolution
    from calkb.records.run import RunRecord
    from calkb.trail.candidate_lists import Candidate, Candidates
    from calkb.trail.explaining import Step

# These depend on the product, so the short trail gives their rules. The rest are constants.
_EXPLAINED_IN_FULL = ("k", "antenna_correction", "applied_pattern", "replica_measure", "pri_replica_factor")
_NEUTRAL = {"nominal_replica_factor": 1, "adc_level_offset_db": 0}
# With one of these warnings, any of the facts may be at fault.
_ABOUT_THE_FACTS = (WarningCode.IMPLAUSIBLE, WarningCode.FACTS_CONFLICT)
_MOST_RIVALS = 2
_MOST_CANDIDATES = 8
_SHOWN_OF_A_CANDIDATE = ("k", "nominal_replica_factor", "antenna_correction")
_LONGEST_OPTIONS = 600


def parameter_text(parameter: Parameter) -> str:
    text = value_text(parameter.value)
    if parameter.db:
        return f"{text} ({parameter.db:.2f} dB)"
    return f"{text} {parameter.unit}" if isinstance(parameter.value, float) and parameter.unit != "1" else text


def show_edition(page: Page, edition: KnowledgeBase, label_width: int = 26) -> None:
    page.item("Edition", f"{edition.name} {edition.version}", label_width=label_width)
    page.text(edition.digest, 2, "dim")


def _is_for_other_missions(edition: KnowledgeBase, parameter: Parameter) -> bool:
    return any(rule.implicit and rule.id == parameter.rule for rule in edition.rules)


def show_resolution(page: Page, resolution: Resolution) -> None:
    edition = resolution.knowledge_base
    for name, parameter in resolution.parameters.items():
        if not _is_for_other_missions(edition, parameter):
            page.item(name, parameter_text(parameter), 0, 27, style="bold" if name in MAIN_PARAMETERS else "")
    page.item("edition", f"{edition.name} {edition.version}", 0, 27)
    page.item("digest", edition.digest, 0, 7, style="dim")


def show_explanation(page: Page, explanation: Explanation, everything: bool = False) -> None:
    show_answer(page, explanation, None if everything else _MOST_CANDIDATES)
    show_trail(page, explanation, everything)


def show_answer(page: Page, explanation: Explanation, most_candidates: int | None) -> None:
    _show_headline(page, explanation)
    if explanation.candidates and len(explanation.candidates.answers) > 1:
        show_candidates(page, explanation.candidates, most_candidates)
    if explanation.recorded:
        _show_record(page, explanation.recorded, explanation)
    show_notices(page, "Warnings", explanation.warnings)
    show_notices(page, "Errors and warnings that sigma0 would raise", explanation.obstacles)
    if explanation.resolution:
        _show_formula(page, explanation)


def show_notices(page: Page, title: str, notices: Sequence[Notice]) -> None:
    if notices:
        page.heading(title, "bold yellow")
    for notice in notices:
        page.item(notice.code, notice.message, label_width=max(17, len(notice.code) + 2), label_style="yellow")


def show_trail(page: Page, explanation: Explanation, everything: bool = False) -> None:
    _show_facts(page, explanation, everything)
    _show_trace(page, explanation, everything)
    if explanation.references:
        page.heading("References")
    for document in explanation.references:
        if everything or any(document.short in (explanation.trace[name].source or "") for name in _shown(explanation)):
            page.text(f"[{document.short}] {document}.", 2)


def show_candidates(page: Page, found: Candidates, most: int | None = None) -> None:
    """Those that would look alike share a row, and count as one. With `most`, the list is short."""
    from calkb.doubt.wording import what_it_would_settle
    from calkb.radiometry.terms import REPLICA_PARAMETERS

    answered = [one.parameters for one in found.answers if one.parameters]
    names = [
        "k",
        *(name for name in found.knowledge_base.definitions if len({one[name].value for one in answered}) > 1),
    ]
    own = found.knowledge_base.definitions.keys() - BUILT_IN_PARAMETERS
    wanted = {*(_SHOWN_OF_A_CANDIDATE if most else (*MAIN_PARAMETERS, "replica_measure")), *own}
    shown = [name for name in dict.fromkeys(names) if name in wanted]
    rows: dict[str, list[Candidate]] = {}
    for one in found.answers:
        rows.setdefault(_candidate_text(one, shown, found.header_k), []).append(one)
    apart = f", up to {size_text(found.spread_db)} apart in σ0" if found.spread_db is not None else ""
    page.heading(f"{counted(len(rows), 'candidate')}{apart if len(rows) > 1 else ''}")
    for text, alike in list(rows.items())[:most]:
        page.phrases(text, 2, style="bold")
        cases = list(dict.fromkeys(one.when for one in alike))
        page.phrases("; or ".join([*cases[:2], "…"] if most and len(cases) > 2 else cases), 4)
        page.choice(found.inputs_for(alike[0]))
    if most and len(rows) > most:
        page.text(f"… and {len(rows) - most} more. `calkb candidates` lists them all.", 2)
    for fact in found.open_facts:
        if fact.fact in REPLICA_PARAMETERS:
            page.text(f"σ0 also needs {fact.fact}, which is not given.", 2, "yellow")
        else:
            page.text(what_it_would_settle(fact.fact, fact.least_db, fact.spread_db), 2, "yellow")


def _candidate_text(candidate: Candidate, names: list[str], header_k: float | None) -> str:
    parameters = candidate.parameters
    if parameters is None:
        return f"refused: {candidate.error}"
    texts = [f"{name} = {value_text(parameters[name].value)}" for name in names]
    if header_k and not k_differs(header_k, parameters.value("k"), k_tolerance(parameters)):
        texts[0] += " (the header's)"
    return ", ".join(texts)


def _show_formula(page: Page, explanation: Explanation) -> None:
    formula = explanation.formula_parts
    assert formula
    page.heading("Formula")
    page.phrases(formula.equation, 2, " · ", "bold")
    page.phrases(formula.adc_level, 2, " · ")
    page.text(" ".join(formula.legend), 2)
    if off_by := explanation.header_k_alone_db:
        has_adc = explanation.parameters.value("adc_table")
        left_out = " That leaves out the ADC loss, which can make a bright scene several dB lower." if has_adc else ""
        page.text(f"With the header's K and the angle alone, σ0 would be off by {span_text(*off_by)}.{left_out}", 2)


def _show_record(page: Page, run: RunRecord, explanation: Explanation) -> None:
    page.heading("Recorded run")
    options = ", ".join(f"{name} = {compact_json(plain(one))}" for name, one in run.options.items() if one is not False)
    page.items(
        ("Made by", run.software),
        ("Edition", run.edition_label),
        ("Product", run.product_name),
        ("Recorded σ0", figure(explanation.recorded_sigma0_db, ".2f", "dB")),
        ("Overridden", _overridden_text(run, explanation)),
        ("By the rules", _rules_k_text(run, explanation)),
        ("Options", textwrap.shorten(options, _LONGEST_OPTIONS) or None),
        *((one.file, f"{one.bytes} bytes checked, sha256:{one.sha256[:16]}…") for one in run.inputs),
    )
    today = explanation.by_default_edition
    if today is None:
        if explanation.resolution:
            advice = "Give the recorded edition as `was`."
            page.heading(
                f"We cannot tell what today's default edition would change. {page.worded(advice)}", "bold yellow"
            )
        return
    edition = f"Today's default edition, {today.knowledge_base.name} {today.knowledge_base.version},"
    if not today.changes:
        page.heading(f"{edition} would change nothing.", "green")
        return
    effect = f"σ0 by {span_text(*today.sigma0_db)}, before ADC loss" if today.sigma0_db else "the answer"
    page.heading(f"{edition} would change {effect}", "bold yellow")
    page.items(*((change.parameter, change_text(change)) for change in today.changes))


def _overridden_text(run: RunRecord, explanation: Explanation) -> str | None:
    facts = explanation.recorded_facts
    names = [name for name in run.overridden_facts or () if name in facts and name != "polarisation"]
    listed = ", ".join(f"{name} = {value_text(facts[name])}" for name in names)
    return f"{listed}, given on top of the header" if names else None


def _rules_k_text(run: RunRecord, explanation: Explanation) -> str | None:
    if run.options.get("k") is None:
        return None
    if not (found := explanation.by_the_rules_k()):
        return "That run used a K of its own. The rules give no K for its facts."
    k, span = found
    effect = f", which would change its σ0 by {span_text(*span)}, before ADC loss" if span else ""
    return f"That run used a K of its own. The rules give {value_text(k)}{effect}."


def _overrides_text(explanation: Explanation) -> str:
    """What makes this answer differ from the one that the rules give for the product as it came."""
    assert explanation.resolution
    record = explanation.resolution.record
    stated = {"K" if name == "k" else name: value for name, value in record.options.items()}
    for name in record.overridden_facts or ():
        if name in explanation.facts and name != "polarisation":
            stated[name] = plain(explanation.facts[name].value)
    return ", ".join(f"{name} = {value_text(value)}" for name, value in stated.items())


def _show_headline(page: Page, explanation: Explanation) -> None:
    facts = {name: plain(found.value) for name, found in explanation.facts.items()}
    what = " ".join(facts[name] for name in ("mission", "product_type", "swath", "polarisation") if name in facts)
    makers = [facts.get(name) for name in ("facility", "processor") if "swath" not in facts]
    about = ", ".join(filter(None, (what, *makers)))
    width = 26
    if error := explanation.error:
        page.heading(f"No answer{f' for {about}' if about else ''}", "bold red")
        page.item(error.code, error.message, label_width=(width := len(error.code) + 2), label_style="red")
    else:
        page.heading(f"Answer for {about}", "bold green")
        for name in MAIN_PARAMETERS:
            if name in explanation.used_parameters and explanation.parameters[name].value != _NEUTRAL.get(name):
                page.item(title_of(name), parameter_text(explanation.parameters[name]), style="bold")
        page.item("Accuracy", " ".join(explanation.doubts))
        if overrides := _overrides_text(explanation):
            page.item("Given on top", overrides, style="yellow")
    edition = explanation.knowledge_base
    page.item("Edition", f"{edition.name} {edition.version}, by {explanation.software}", label_width=width)
    page.text(edition.digest, 2, "dim")


def _shown(explanation: Explanation) -> list[str]:
    """The parameters of the short trail. A refusal is about the main ones, or about the one that refused."""
    if explanation.resolution is None:
        wanted = [
            name
            for name, step in explanation.trace.items()
            if name in (*MAIN_PARAMETERS, SCOPE) or step.gives == "no-rule"
        ]
        return [name for name in wanted if explanation.trace[name].gives != "none"]
    used = explanation.used_parameters
    lacks_pattern = "antenna_correction" in explanation.trace and "antenna_correction" not in used
    if lacks_pattern and explanation.resolution.get("range_spreading_applied") is not None:
        used += ("antenna_correction",)
    return [
        name
        for name in explanation.trace
        if name in used and (name not in _NEUTRAL or explanation.parameters[name].value != _NEUTRAL[name])
    ]


def _facts_that_mattered(explanation: Explanation) -> set[str]:
    steps = [explanation.trace[name] for name in _shown(explanation)]
    names = {fact for step in steps for fact in (*(step.when or ()), step.gives or "")}
    names |= {fact for step in steps for rival in step.rivals if rival.expected for fact in rival.failed}
    if any(notice.code in _ABOUT_THE_FACTS for notice in (*explanation.warnings, *explanation.obstacles)):
        names |= set(explanation.facts)
    tables = signed_tables(explanation.knowledge_base, explanation.parameters.value("antenna_correction"))
    if any(table.by_latitude for _, table in tables):
        names.add("latitude")
    return names | {"header_k", "acquisition_time", "swath", "polarisation"}


def _show_facts(page: Page, explanation: Explanation, everything: bool) -> None:
    wanted = set(explanation.facts) if everything or explanation.error else _facts_that_mattered(explanation)
    facts = {name: found for name, found in explanation.facts.items() if name in wanted}
    if facts or explanation.inputs:
        page.heading("Facts")
    checksums = {one.file: one.sha256 for one in explanation.inputs}
    for file in dict.fromkeys((*(found.origin.file for found in facts.values()), *checksums)):
        page.text(f"in {file}" if file else "given", 2, "dim")
        if file in checksums:
            page.text(f"sha256:{checksums[file]}", 2, "dim")
        for name, found in facts.items():
            if found.origin.file == file:
                stated = f"{name} = {value_text(plain(found.value))}"
                place = replace(found.origin, file=None)
                if found.origin.record is None:
                    page.text(stated, 4)
                else:
                    page.item(stated, str(place), 4, min(len(stated) + 2, 50), style="dim")


def _show_trace(page: Page, explanation: Explanation, everything: bool) -> None:
    edition = explanation.knowledge_base
    constants = defaultdict(list)
    if explanation.trace:
        page.heading("Parameters" if explanation.resolution else "Rules that could be decided")
    names = explanation.trace if everything else _shown(explanation)
    for name in names:
        step = explanation.trace[name]
        parameter = explanation.parameters.get(name)
        if parameter and _is_for_other_missions(edition, parameter):
            continue
        stated = f"{name} = {parameter_text(parameter) if parameter else step.gives or 'undecided'}"
        if parameter and not everything and name in BUILT_IN_PARAMETERS and name not in _EXPLAINED_IN_FULL:
            document, _, place = parameter.source.partition(";")[0].partition(", ")
            constants[f"{parameter.basis}, from {document}"].append(f"{stated} ({place})")
            continue
        page.phrases(stated + (f"  [{parameter.basis}]" if parameter else ""), 2, style="bold")
        reason = next((rule.reason for rule in edition.rules if everything and rule.id == step.rule), None)
        _show_step(page, replace(step, reason=step.reason or reason), everything)
    for source, stated_values in constants.items():
        page.text(f"Constants, {source}:", 2, "bold")
        page.phrases("; ".join(stated_values), 4, "; ")


def _show_step(page: Page, step: Step, everything: bool) -> None:
    rows = [
        ("rule", step.rule and f"{step.rule}: {step.applies_to}"),
        ("source", step.source),
        ("because", step.reason),
    ]
    rivals = step.rivals if everything else [rival for rival in step.rivals if rival.expected][:_MOST_RIVALS]
    rows += [("not", f"{rival.rule} ({rival.gives}): {rival.why}") for rival in rivals if rival.failed or step.rule]
    for label, text in rows:
        if text:
            page.item(label, text, 4, 9, "dim", "dim" if label == "not" else "")
