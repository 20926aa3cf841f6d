// The answer, the trail and the σ0 budget.

import { html, notice, refusal, table, words } from "./dom.js";

const HEADLINES = {
  k: "Calibration constant K",
  antenna_correction: "Antenna correction Ci",
  applied_pattern: "Applied pattern Cpl",
  geometry_method: "Geometry method",
  nominal_replica_factor: "Nominal replica n",
  adc_table: "ADC table",
};

function valueText(explanation, name) {
  const parameter = explanation.parameters[name];
  if (typeof parameter?.value !== "number") return explanation.trace[name].gives ?? "undecided";
  const number = Number(parameter.value.toPrecision(10));
  if (parameter.db) return `${number} (${parameter.db.toFixed(2)} dB)`;
  return parameter.unit === "1" ? `${number}` : `${number} ${parameter.unit}`;
}

export function answerView(explanation) {
  const { mission, product_type, facility, processor } = explanation.product ?? {};
  const about = [[mission, product_type].filter(Boolean).join(" "), facility, processor].filter(Boolean).join(", ");
  const warnings = (explanation.warnings ?? []).map((warning) => notice(warning));
  if (explanation.code)
    return [html("h2", {}, about ? `No answer for ${about}` : "No answer"), refusal(explanation), warnings];
  const { name, version, digest } = explanation.knowledge_base;
  const [equation, ...legend] = explanation.formula;
  return [
    html("h2", {}, `Answer for ${about}`),
    html(
      "dl",
      { class: "headline" },
      Object.entries(HEADLINES).map(([key, label]) =>
        html("div", {}, html("dt", {}, label), html("dd", {}, valueText(explanation, key))),
      ),
    ),
    warnings,
    html("p", { class: "formula" }, equation, html("br", {}), html("small", {}, legend.join(" "))),
    html(
      "small",
      {},
      `${name} ${version} `,
      html("code", {}, digest),
      " ",
      html("a", { id: "share", href: location.href }, "Link to this lookup"),
    ),
  ];
}

function stepView(explanation, name, step) {
  const rivals = step.rivals.filter((rival) => rival.near).slice(0, 6);
  return html(
    "details",
    name === "k" || name === "scope" ? { open: "" } : {},
    html("summary", {}, `${name} = ${valueText(explanation, name)}`),
    step.rule &&
      html(
        "p",
        {},
        html("code", {}, step.rule),
        `: ${step.applies_to}. `,
        html("span", { class: "faint" }, step.source),
      ),
    step.reason && html("p", {}, step.reason),
    rivals.length > 0 &&
      html(
        "ul",
        { class: "faint" },
        rivals.map((rival) => html("li", {}, html("code", {}, rival.rule), ` (${rival.gives}): ${rival.why}`)),
      ),
  );
}

export function trailView(explanation) {
  const place = ({ file, record, bytes }) =>
    [file, record, bytes && `bytes ${bytes}`].filter(Boolean).join(", ") || "given";
  const facts = Object.entries(explanation.facts).map(([name, found]) => [
    name,
    String(found.value),
    place(found.origin),
  ]);
  const steps = Object.entries(explanation.trace).map(([name, step]) => stepView(explanation, name, step));
  return [
    table("facts", ["Fact", "Value", "From"], facts),
    steps.length > 0 && html("h3", {}, "Rules, and why their rivals lost"),
    steps,
  ];
}

export function sigma0View(result, alreadyShown) {
  if (result.code) return refusal(result);
  const signed = (db) => (db === null ? "none" : `${db >= 0 ? "+" : ""}${db.toFixed(3)}`);
  const inDb = (label, db) => (db === null ? "" : `${label}${db.toFixed(2)} dB`);
  const spread = result.uncertainty;
  return [
    html(
      "h3",
      {},
      `σ0 = ${result.sigma0.toPrecision(4)}`,
      inDb(", or ", result.sigma0_db),
      inDb("; β0 ", result.beta0_db),
      inDb("; γ0 ", result.gamma0_db),
    ),
    newWarnings(result, alreadyShown),
    table(
      "budget",
      ["Factor", "dB", "Rule"],
      [
        ["mean intensity", signed(result.intensity_db), ""],
        ...result.factors.map((factor) => [words(factor.name), signed(factor.db), factor.rule]),
        ["σ0", signed(result.sigma0_db), ""],
      ],
    ),
    spread &&
      html(
        "p",
        { class: "faint" },
        `Speckle: ±${spread.bounds_90_db.toFixed(2)} dB at 90% confidence (ENL ${spread.enl.toFixed(1)}), `,
        `${Math.min(99, Math.round(100 * spread.confidence_half_db))}% within ±0.5 dB. The calibration adds ±${spread.calibration_accuracy_db} dB.`,
      ),
  ];
}

export const newWarnings = (result, alreadyShown) =>
  result.warnings
    .filter((warning) => !alreadyShown.some((seen) => seen.message === warning.message))
    .map((warning) => notice(warning));
