"""Render an answer and its trail."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from calkb.cli.output import Page
from calkb.editions.rules import SCOPE, value_text
from calkb.frozen import plain

if TYPE_CHECKING:
    from calkb import Explanation, KnowledgeBase, Parameter, Resolution
    from calkb.resolver.trail import Step

_HEADLINES = {
    "k": "Calibration constant K",
    "antenna_correction": "Antenna correction Ci",
    "applied_pattern": "Applied pattern Cpl",
    "geometry_method": "Geometry method",
    "nominal_replica_factor": "Nominal replica n",
    "adc_table": "ADC table",
}
_RIVALS_OF_A_HEADLINE, _RIVALS_OF_THE_REST = 4, 1


def parameter_text(parameter: Parameter) -> str:
    text = value_text(parameter.value)
    if parameter.db:
        return f"{text} ({parameter.db:.2f} dB)"
    return f"{text} {parameter.unit}" if isinstance(parameter.value, float) and parameter.unit != "1" else text


def show_edition(page: Page, edition: KnowledgeBase, label_width: int = 26) -> None:
    page.item("Edition", f"{edition.name} {edition.version}", label_width=label_width)
    page.text(edition.digest, 2, "dim")


def show_resolution(page: Page, resolution: Resolution) -> None:
    for name, parameter in resolution.parameters.items():
        page.item(name, parameter_text(parameter), 0, 27, style="bold" if name in _HEADLINES else "")
    edition = resolution.knowledge_base
    page.item("edition", f"{edition.name} {edition.version}", 0, 27)
    page.item("digest", edition.digest, 0, 7, style="dim")


def show_explanation(page: Page, explanation: Explanation, every_rival: bool) -> None:
    _show_answer(page, explanation)
    if explanation.warnings:
        page.heading("Warnings", "bold yellow")
        for notice in explanation.warnings:
            page.item(notice.code, notice.message, label_width=17, label_style="yellow")
    _show_facts(page, explanation)
    if explanation.trace:
        page.heading("Parameters" if explanation.resolution else "Rules, as far as they go")
    for name, step in explanation.trace.items():
        # A refusal is about the main parameters, or about the one that refused.
        if explanation.resolution or every_rival or name in (*_HEADLINES, SCOPE) or step.gives == "no-rule":
            parameter = explanation.parameters.get(name)
            page.phrases(
                f"{name} = {parameter_text(parameter) if parameter else step.gives or 'undecided'}", 2, style="bold"
            )
            most_rivals = _RIVALS_OF_A_HEADLINE if name in _HEADLINES else _RIVALS_OF_THE_REST
            _show_step(page, step, None if every_rival else most_rivals)
    if explanation.formula:
        page.heading("Formula")
        equation, *legend = explanation.formula
        page.phrases(equation, 2, " · ", "bold")
        page.text(" ".join(legend), 2)


def _show_answer(page: Page, explanation: Explanation) -> None:
    facts = {name: plain(found.value) for name, found in explanation.facts.items()}
    what = " ".join(facts[name] for name in ("mission", "product_type") if name in facts)
    about = ", ".join(filter(None, (what, facts.get("facility"), facts.get("processor"))))
    if explanation.error:
        page.heading(f"No answer{f' for {about}' if about else ''}", "bold red")
        page.item(
            explanation.error.code,
            explanation.error.message,
            label_width=len(explanation.error.code) + 2,
            label_style="red",
        )
    else:
        page.heading(f"Answer for {about}", "bold green")
        for name, label in _HEADLINES.items():
            page.item(label, parameter_text(explanation.parameters[name]), style="bold")
    show_edition(page, explanation.knowledge_base, len(explanation.error.code) + 2 if explanation.error else 26)


def _show_facts(page: Page, explanation: Explanation) -> None:
    if explanation.facts:
        page.heading("Facts")
    files = list(dict.fromkeys(found.origin.file for found in explanation.facts.values()))
    for file in files:
        page.text(f"in {file}" if file else "given", 2, "dim")
        for name, found in explanation.facts.items():
            if found.origin.file == file:
                stated, place = f"{name} = {value_text(plain(found.value))}", str(replace(found.origin, file=None))
                if found.origin.record is None:
                    page.text(stated, 4)
                else:
                    page.item(stated, place, 4, 36, style="dim")


def _show_step(page: Page, step: Step, most_rivals: int | None) -> None:
    rows = [
        ("rule", step.rule and f"{step.rule}: {step.applies_to}"),
        ("source", step.source),
        ("because", step.reason),
    ]
    rivals = step.rivals if most_rivals is None else [rival for rival in step.rivals if rival.near][:most_rivals]
    rows += [
        ("not" if rival.failed or step.rule else "maybe", f"{rival.rule} ({rival.gives}): {rival.why}")
        for rival in rivals
    ]
    for label, text in rows:
        if text:
            page.item(label, text, 4, 9, "dim", "dim" if label == "not" else "")
