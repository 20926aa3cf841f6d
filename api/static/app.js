// The page's behaviour. The address bar holds the lookup, so any answer can be shared.

import { answerView, newWarnings, sigma0View, trailView } from "./answers.js";
import { swathView, timelineView } from "./charts.js";
import { byId, html, refusal, show } from "./dom.js";
import { droppedFiles, headerUpload, named } from "./headers.js";

const SWATH_POINTS = 200;
const form = byId("facts");
const calculator = byId("calculator");
const firstAnswer = [...byId("answer").childNodes];
let current = null; // the lookup on show: its options, explanation and gains
let latestCalculation = null;

async function call(path, query, body) {
  const asJson = body && !(body instanceof FormData);
  try {
    const response = await fetch(`v1/${path}?${new URLSearchParams(query)}`, {
      method: body ? "POST" : "GET",
      body: asJson ? JSON.stringify(body) : body,
      headers: asJson ? { "content-type": "application/json" } : {},
    });
    return await response.json();
  } catch {
    return { code: "unavailable", detail: "The server gave no answer. It may be down, or the upload too large." };
  }
}

const filled = (fields) => Object.fromEntries([...new FormData(fields)].filter(([, value]) => value.trim()));
const optionsIn = (query) =>
  Object.fromEntries(Object.entries(query).filter(([name]) => ["kb", "k", "nominal_replica_factor"].includes(name)));

function setFields(fields, values) {
  for (const field of fields.querySelectorAll("[name]")) {
    field.value = values[field.name] ?? field.options?.[0].value ?? "";
  }
}

function markInvalid(fields, name) {
  for (const field of fields.querySelectorAll("[name]")) {
    field.ariaInvalid = field.name === name ? "true" : null;
    if (field.name === name) field.closest("details")?.setAttribute("open", "");
  }
}

function remember(query) {
  const search = `?${new URLSearchParams(query)}`;
  if (search !== location.search) history.pushState(null, "", search);
}

// Nothing of the last product may stay on show, and its late replies must be dropped.
function begin(options, ...placeholder) {
  current = { options };
  latestCalculation = null;
  show("answer", placeholder);
  for (const part of ["swath", "sigma0"]) show(part);
  for (const card of ["timeline", "swath", "calculator", "trail"]) byId(`${card}-card`).hidden = true;
  markInvalid(form, null);
  return current;
}

async function present(lookup, explanation) {
  if (lookup !== current) return;
  lookup.explanation = explanation;
  show("answer", answerView(explanation));
  markInvalid(form, explanation.field);
  byId("trail-card").hidden = !Object.keys(explanation.facts ?? {}).length;
  if (explanation.facts) show("trail", trailView(explanation));
  byId("swath-card").hidden = byId("calculator-card").hidden = Boolean(explanation.code);
  byId("clamp").checked = false;
  byId("clamp-label").hidden = true;
  draw();
  if (!explanation.code) await loadGains(lookup);
}

async function loadGains(lookup) {
  const { product, parameters } = lookup.explanation;
  const ask = (inputs) => call("gains", lookup.options, { product, clamp_latitude: byId("clamp").checked, ...inputs });
  let gains = product.columns
    ? await ask({ step: Math.ceil(product.columns / SWATH_POINTS) })
    : { code: "missing-fact" };
  if (gains.code === "missing-fact") {
    const { near_incidence: near, far_incidence: far } = parameters.nominal_geometry.value;
    gains = await ask({
      incidence_angles: Array.from({ length: SWATH_POINTS + 1 }, (_, at) => near + ((far - near) * at) / SWATH_POINTS),
    });
  }
  if (lookup !== current) return;
  lookup.gains = gains;
  if (gains.code === "out-of-range" && gains.field === "latitude") byId("clamp-label").hidden = false;
  draw();
}

function draw() {
  const { explanation, gains } = current ?? {};
  const width = byId("answer").clientWidth - 32;
  const timeline = explanation?.trace && timelineView(explanation, width);
  byId("timeline-card").hidden = !timeline;
  show("timeline", timeline);
  if (gains)
    show("swath", gains.code ? refusal(gains) : [swathView(gains, width), newWarnings(gains, explanation.warnings)]);
}

async function lookUp(query) {
  const lookup = begin(optionsIn(query), html("h2", {}, "Looking it up…"));
  await present(lookup, await call("explain", query));
  return lookup;
}

async function inspect(pendingFiles) {
  const lookup = begin(optionsIn(filled(form)), html("h2", {}, "Reading the headers…"));
  let explanation;
  try {
    explanation = await call("inspect", lookup.options, await headerUpload(await pendingFiles));
  } catch (error) {
    explanation = { code: "unreadable-product", detail: error.message };
  }
  if (lookup !== current) return;
  const query = { ...explanation.product, ...lookup.options };
  setFields(form, query);
  setFields(calculator, {});
  byId("example").value = byId("files").value = "";
  remember(explanation.product ? query : {});
  await present(lookup, explanation);
}

async function openAddress() {
  const query = Object.fromEntries(new URLSearchParams(location.search));
  setFields(form, query);
  if (!Object.keys(query).length) return begin({}, firstAnswer);
  const { explanation } = await lookUp(query);
  // The address may spell a value in a way that the lists do not.
  if (explanation?.product) setFields(form, { ...query, ...explanation.product });
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  remember(filled(form));
  await lookUp(filled(form));
  byId("answer").scrollIntoView({ block: "nearest" });
});

form.addEventListener("reset", () => {
  byId("example").value = "";
  remember({});
  begin({}, firstAnswer);
});

calculator.addEventListener("submit", async (event) => {
  event.preventDefault();
  const { options, explanation } = current;
  const asked = call("sigma0", options, {
    product: explanation.product,
    clamp_latitude: byId("clamp").checked,
    ...filled(calculator),
  });
  latestCalculation = asked;
  const result = await asked;
  if (asked !== latestCalculation) return;
  markInvalid(calculator, result.field);
  show("sigma0", sigma0View(result, explanation.warnings));
});

calculator.addEventListener("input", () => show("sigma0"));
byId("clamp").addEventListener("change", () => loadGains(current));
byId("files").addEventListener("change", ({ target }) => target.files.length && inspect(named(target.files)));
addEventListener("popstate", openAddress);
addEventListener("resize", draw);
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop") inspect(droppedFiles(event.dataTransfer));
  });
}

const [examples, loaded] = await Promise.all([
  fetch("static/examples.json").then((response) => response.json()),
  call("editions", {}),
]);
byId("example").append(...examples.map(({ title }, index) => html("option", { value: index }, title)));
form.elements.kb.append(...(loaded.editions ?? []).map(({ name }) => html("option", {}, name)));
byId("example").addEventListener("change", ({ target }) => {
  const example = examples[target.value];
  if (!example) return;
  setFields(form, example.facts);
  setFields(calculator, example.target);
  remember(example.facts);
  lookUp(example.facts);
});
if (location.search) await openAddress();
