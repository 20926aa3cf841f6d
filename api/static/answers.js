// The answer, the trail and the σ0 budget.

import { basisTag, fold, html, notice, refusal, ruleLink, table, valueText, words } from "./dom.js";
import { inOrder, parametersOf, titleOf } from "./service.js";

const OPTION_TITLES = { kb: "edition", k: "K", tolerance_db: "tolerance in dB" };

function parameterText(explanation, name) {
  const parameter = explanation.parameters[name];
  if (typeof parameter?.value !== "number") return explanation.trace[name].gives ?? "undecided";
  const number = Number(parameter.value.toPrecision(10));
  if (parameter.db) return `${number} (${parameter.db.toFixed(2)} dB)`;
  return parameter.unit === "1" ? `${number}` : `${number} ${parameter.unit}`;
}

function spanText([least, most]) {
  const texts = [least, most].map((db) => `${db >= 0 ? "+" : ""}${db.toFixed(2)}`);
  return `${[...new Set(texts)].join(" to ")} dB`;
}

function todayText({ knowledge_base: { name, version }, changes, sigma0_db: span }) {
  const edition = `Today's default edition, ${name} ${version}, would change`;
  if (!changes.length) return `${edition} nothing.`;
  const effect = span ? `σ0 by ${spanText(span)}, before ADC loss` : "the answer";
  return `${edition} ${effect} (${changes.map((change) => change.parameter).join(", ")}).`;
}

function recordView({ recorded, recorded_sigma0_db: db, by_default_edition: today, product: facts }) {
  if (!recorded) return false;
  const { software, knowledge_base: edition, product_name: product, options, inputs } = recorded;
  const stated = Object.entries(options).filter(([, value]) => value !== false);
  const overridden = (recorded.overridden_facts ?? [])
    .filter((name) => name !== "polarisation")
    .map((name) => `${words(name)} = ${facts[name]}`);
  return html(
    "div",
    { id: "recorded" },
    html("h3", {}, "Recorded run"),
    html("p", {}, `${software ?? "calkb"}, ${edition.name} ${edition.version}${product ? `, from ${product}` : ""}.`),
    db !== null && html("p", {}, `The recorded σ0 is ${db.toFixed(2)} dB.`),
    overridden.length > 0 &&
      html("p", { class: "notice" }, `Overridden in that run, on top of the header: ${overridden.join(", ")}.`),
    stated.length > 0 && html("p", {}, stated.map(([name, value]) => `${name} = ${value}`).join(", ")),
    inputs.map(({ file, sha256 }) => html("p", { class: "faint" }, `${file}: SHA-256 ${sha256.slice(0, 16)}…`)),
    html("p", {}, today ? todayText(today) : "Without that edition, we cannot tell what today's default would change."),
  );
}

// Whatever makes this answer differ from the default one for the product.
function overridesView(overrides) {
  const stated = Object.entries(overrides).map(([name, value]) => `${OPTION_TITLES[name] ?? words(name)} = ${value}`);
  return stated.length > 0 && html("p", { id: "overrides", class: "notice" }, `Overridden: ${stated.join(", ")}.`);
}

const MOST_CANDIDATES = 8;
const sizeText = (db) => `${db.toFixed(db && db < 0.01 ? 4 : 2)} dB`;

// Candidates that would look alike share a row.
function candidatesView({ candidates, product }) {
  if (!candidates || candidates.answers.length < 2) return false;
  const { answers, spread_db: spread, open_facts: open } = candidates;
  const valueOf = ({ parameters }, name) => valueText(parameters?.[name]?.value);
  const answered = answers.filter((one) => one.parameters);
  const differing = ["nominal_replica_factor", "antenna_correction"].filter(
    (name) => new Set(answered.map((one) => valueOf(one, name))).size > 1,
  );
  const rows = new Map();
  for (const one of answers) {
    const isHeaders = one.parameters && Math.abs(one.parameters.k.value / product.header_k - 1) < 1e-5;
    const k = one.error ? `refused: ${one.error}` : `${valueOf(one, "k")}${isHeaders ? " (the header's)" : ""}`;
    const cells = [k, ...differing.map((name) => (one.error ? "" : valueOf(one, name)))];
    const key = cells.join("|");
    rows.set(key, { cells, cases: new Set([...(rows.get(key)?.cases ?? []), one.when]) });
  }
  const casesText = (cases) => [...cases].slice(0, 2).join("; or ") + (cases.size > 2 ? "; …" : "");
  const titles = differing.map((name) => titleOf(parametersOf(candidates.knowledge_base.name), name));
  const shown = [...rows.values()].slice(0, MOST_CANDIDATES).map(({ cells, cases }) => [...cells, casesText(cases)]);
  return html(
    "div",
    { id: "candidates" },
    html("h3", {}, `${answers.length} candidates`, spread !== null && `, up to ${sizeText(spread)} apart in σ0`),
    table("candidates", ["K", ...titles, "When"], shown),
    rows.size > shown.length && html("p", { class: "faint" }, `… and ${rows.size - shown.length} more.`),
    open.map(({ fact, spread_db: left }) =>
      html("p", {}, `Knowing ${words(fact)} would leave ${left === null ? "an unknown spread" : `up to ${sizeText(left)}`}.`),
    ),
  );
}

function boundsText({ low_db: low, high_db: high }) {
  const text = (db) => (db === null ? "no known bound" : `${db >= 0 ? "+" : ""}${db.toFixed(2)} dB`);
  return low === null && high === null ? text(null) : `${text(low)} to ${text(high)}`;
}

const accuracyView = ({ high_db: db, source }) =>
  html("p", { id: "accuracy" }, db === null ? source : `The calibration is good to ±${db} dB (${source}).`);

export function answerView(explanation, overrides) {
  const { mission, product_type, swath, polarisation, facility, processor } = explanation.product ?? {};
  const what = [mission, product_type, swath, polarisation].filter(Boolean).join(" ");
  const about = [what, ...(swath ? [] : [facility, processor])].filter(Boolean).join(", ");
  const warnings = (explanation.warnings ?? []).map((warning) => notice(warning));
  if (explanation.code)
    return [
      html("h2", {}, about ? `No answer for ${about}` : "No answer"),
      refusal(explanation),
      candidatesView(explanation),
      overridesView(overrides),
      warnings,
    ];
  const { name, version, digest } = explanation.knowledge_base;
  const [equation, ...legend] = explanation.formula;
  const parameters = parametersOf(name);
  const headlines = inOrder(parameters, explanation.used_parameters).filter((key) => parameters.get(key)?.main);
  return [
    html("h2", {}, `Answer for ${about}`),
    html(
      "dl",
      { class: "headline" },
      headlines.map((key) =>
        html("div", {}, html("dt", {}, titleOf(parameters, key)), html("dd", {}, parameterText(explanation, key))),
      ),
    ),
    accuracyView(explanation.accuracy),
    candidatesView(explanation),
    overridesView(overrides),
    recordView(explanation),
    warnings,
    explanation.obstacles.length > 0 && html("h3", {}, "Errors and warnings that σ0 would raise"),
    explanation.obstacles.map((obstacle) => notice(obstacle)),
    html(
      "p",
      { class: "formula" },
      equation,
      legend.map((line) => [html("br", {}), html("small", {}, line)]),
    ),
    explanation.header_k_alone_db &&
      html(
        "p",
        {},
        `With the header's K and the angle alone, σ0 would be off by ${spanText(explanation.header_k_alone_db)}.`,
        explanation.parameters.adc_table?.value &&
          " That leaves out the ADC loss, which can make a bright scene several dB lower.",
      ),
    html(
      "small",
      {},
      `${explanation.software}, ${name} ${version} `,
      html("code", {}, digest),
      " ",
      html("a", { id: "share", href: location.pathname + location.search }, "Link to this lookup"),
    ),
  ];
}

function stepView(explanation, name) {
  const [step, edition] = [explanation.trace[name], explanation.knowledge_base];
  const rivalsView = (rivals) =>
    rivals.length > 0 &&
    html(
      "ul",
      { class: "faint" },
      rivals.map((rival) => html("li", {}, ruleLink(rival.rule, edition), ` (${rival.gives}): ${rival.why}`)),
    );
  const expected = step.rivals.filter((rival) => rival.expected).slice(0, 2);
  const others = step.rivals.filter((rival) => rival.near && !expected.includes(rival));
  const view = fold(
    [
      `${titleOf(parametersOf(edition.name), name)}: ${parameterText(explanation, name)} `,
      basisTag(explanation.parameters[name]?.basis),
    ],
    step.rule &&
      html(
        "p",
        {},
        ruleLink(step.rule, edition),
        `: ${step.applies_to}. `,
        html("span", { class: "faint" }, step.source),
      ),
    step.reason && html("p", {}, step.reason),
    rivalsView(expected),
    others.length > 0 && fold(`Other rules that were passed over (${others.length})`, rivalsView(others)),
  );
  view.open = name === "k" || name === "scope";
  return view;
}

export function trailView(explanation) {
  const place = ({ file, record, bytes }) =>
    [file, record, bytes && `bytes ${bytes}`].filter(Boolean).join(", ") || "given";
  const facts = Object.entries(explanation.facts).map(([name, found]) => [
    name,
    String(found.value),
    place(found.origin),
  ]);
  const parameters = parametersOf(explanation.knowledge_base.name);
  const isUsed = (name) =>
    explanation.code
      ? name === "scope" || (parameters.get(name)?.main && explanation.trace[name].gives !== "none")
      : explanation.used_parameters.includes(name);
  const names = inOrder(parameters, Object.keys(explanation.trace));
  const unused = names.filter((name) => !isUsed(name) && explanation.trace[name].gives !== "none");
  const steps = (some) => some.map((name) => stepView(explanation, name));
  const { references, inputs } = explanation;
  return [
    steps(names.filter(isUsed)),
    html("hr", {}),
    unused.length > 0 && fold(`Other parameters (${unused.length})`, steps(unused)),
    fold(
      `Facts, and where each is from (${facts.length})`,
      table("facts", ["Fact", "Value", "From"], facts),
      inputs.map(({ file, sha256 }) => html("p", { class: "faint" }, `${file}: headers' SHA-256 ${sha256}`)),
    ),
    references.length > 0 &&
      fold(
        `References (${references.length})`,
        references.map(({ short, authors, title, publisher, year }) =>
          html("p", {}, `[${short}] ${[...authors, title, publisher, year].filter(Boolean).join(", ")}.`),
        ),
      ),
  ];
}

export function sigma0View(result, { warnings, knowledge_base: edition }) {
  if (result.code) return refusal(result);
  const signed = (db) => (db === null ? "none" : `${db >= 0 ? "+" : ""}${db.toFixed(3)}`);
  const inDb = (label, db) => (db === null ? "" : `${label}${db.toFixed(2)} dB`);
  const rules = new Set(Object.values(result.resolution.parameters).map((parameter) => parameter.rule));
  const ruleCell = (rule) => (rules.has(rule) ? ruleLink(rule, edition) : rule);
  const factorCells = (factor) => [words(factor.name), signed(factor.db), ruleCell(factor.rule)];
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
    newWarnings(result, warnings),
    result.was &&
      html("h3", { id: "correction" }, `Correction from ${result.was.name}: ${spanText([result.correction_db, result.correction_db])}`),
    result.corrections?.length > 0 && table("budget corrections", ["Term", "dB", "Rule"], result.corrections.map(factorCells)),
    result.mean_intensity !== null &&
      table(
        "budget",
        ["Factor", "dB", "Rule"],
        [
          ["mean intensity", signed(result.intensity_db), ""],
          ...result.factors.map(factorCells),
          ["σ0", signed(result.sigma0_db), ""],
        ],
      ),
    html("h3", { id: "error" }, `Error: ${boundsText(result.error_budget)}, by our own sum`),
    table(
      "errors",
      ["Cause", "Bounds", "Source"],
      result.error_budget.terms.map((term) => [term.name, boundsText(term), term.source]),
    ),
    spread &&
      html(
        "p",
        { class: "faint" },
        `Speckle: ±${spread.bounds_90_db.toFixed(2)} dB at 90% confidence (ENL ${spread.enl.toFixed(1)}), `,
        `${Math.min(99, Math.round(100 * spread.confidence_half_db))}% within ±0.5 dB.`,
      ),
  ];
}

export const newWarnings = (result, alreadyShown) =>
  result.warnings
    .filter((warning) => !alreadyShown.some((seen) => seen.message === warning.message))
    .map((warning) => notice(warning));
