// The page's behaviour. The address bar holds the lookup, so any answer can be shared.

import { answerView, newWarnings, sigma0View, trailView } from "./answers.js";
import { swathView, timelineView } from "./charts.js";
import { byId, html, refusal, show } from "./dom.js";
import { filled, markInvalid, setFields, showFactFields } from "./forms.js";
import { droppedFiles, headerUpload, named } from "./headers.js";
import { showKnowledge } from "./knowledge.js";
import { call, editionNamed, editionNames } from "./service.js";

const SWATH_POINTS = 200;
const examples = await (await fetch("static/examples.json")).json();
const form = byId("facts");
const calculator = byId("calculator");
let current = null; // the lookup on show: its options, files, explanation and gains
let latestCalculation = null;
let lookedUp = null; // the part of the address that `current` answers

const optionsIn = (query) =>
  Object.fromEntries(Object.entries(query).filter(([name]) => ["kb", "k", "nominal_replica_factor"].includes(name)));

function setFacts(query) {
  showFactFields((editionNamed(query.kb) ?? editionNamed())?.facts ?? []);
  setFields(form, query);
}

function chooseView() {
  const isAnswer = !location.hash;
  document.body.classList.toggle("opening", isAnswer && Boolean(current?.isOpening));
  byId("output").hidden = !isAnswer;
  byId("knowledge").hidden = isAnswer;
  return isAnswer ? draw() : showKnowledge();
}

function remember(query) {
  const search = `?${new URLSearchParams(query)}`;
  if (search !== location.search || location.hash) history.pushState(null, "", search);
  lookedUp = location.search;
}

// Nothing of the last product may stay on show, and its late replies must be dropped.
function begin(lookup, ...placeholder) {
  if (current?.isOpening) setFields(calculator, {});
  current = lookup;
  latestCalculation = null;
  show("answer", placeholder);
  for (const part of ["swath", "sigma0"]) show(part);
  for (const card of ["timeline", "swath", "calculator", "trail"]) byId(`${card}-card`).hidden = true;
  markInvalid(form, null);
  chooseView();
  return current;
}

// The form stays empty, so that none of the example's facts can slip into the user's own lookup.
async function showOpeningExample() {
  const { facts, target, edition } = examples[0];
  const lookup = await lookUp(editionNamed(edition) ? { ...facts, kb: edition } : facts, target, true);
  if (lookup === current && !lookup.explanation.code) calculator.requestSubmit();
}

async function present(lookup, explanation) {
  if (lookup !== current) return;
  lookup.explanation = explanation;
  show("answer", lookup.isOpening && html("p", { class: "example" }, examples[0].introduction), answerView(explanation));
  markInvalid(form, lookup.isOpening ? null : explanation.field);
  byId("trail-card").hidden = !Object.keys(explanation.facts ?? {}).length;
  if (explanation.facts) show("trail", trailView(explanation));
  byId("swath-card").hidden = byId("calculator-card").hidden = Boolean(explanation.code);
  const usesAdc = explanation.used_parameters?.includes("adc_table");
  for (const label of calculator.querySelectorAll(".adc")) label.hidden = label.control.disabled = !usesAdc;
  byId("clamp").checked = false;
  byId("clamp-label").hidden = true;
  draw();
  if (!explanation.code) await loadGains(lookup);
}

// Headers hold more than their facts, such as ASAR's antenna pattern, so they are sent again.
function calculate(path, { options, explanation, upload, picked }, given) {
  const inputs = { clamp_latitude: byId("clamp").checked, ...given };
  if (upload) return call(path, { ...options, ...picked, ...inputs }, upload);
  return call(path, options, { product: explanation.product, ...inputs });
}

async function loadGains(lookup) {
  const { product, parameters } = lookup.explanation;
  const ask = (inputs) => calculate("gains", lookup, inputs);
  let gains = product.columns
    ? await ask({ step: Math.ceil(product.columns / SWATH_POINTS) })
    : { code: "missing-fact", detail: "Give the columns and the geometry to see the swath." };
  const { near_incidence: near, far_incidence: far } = parameters.nominal_geometry?.value ?? {};
  if (gains.code === "missing-fact" && far) {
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
  byId("swath-card").hidden ||= Boolean(gains && !gains.code && !gains.incidence_angle);
  if (gains?.code || gains?.incidence_angle)
    show("swath", gains.code ? refusal(gains) : [swathView(gains, width), newWarnings(gains, explanation.warnings)]);
}

async function lookUp(query, target, isOpening = false) {
  const lookup = begin({ options: optionsIn(query), isOpening }, html("h2", {}, "Looking it up…"));
  if (target) setFields(calculator, target);
  await present(lookup, await call("explain", query));
  return lookup;
}

async function inspect(pendingFiles, facts = {}) {
  if (location.hash) remember({});
  // What the last record put into the form must not override the next file.
  const options = current?.explanation?.recorded ? {} : optionsIn(filled(form));
  const lookup = begin({ options }, html("h2", {}, "Reading the headers…"));
  lookup.files = pendingFiles;
  lookup.picked = facts;
  let explanation;
  try {
    lookup.upload = await headerUpload(await pendingFiles);
    explanation = await call("inspect", { ...lookup.options, ...facts }, lookup.upload);
  } catch (error) {
    explanation = { code: "unreadable-product", detail: error.message };
  }
  if (lookup !== current) return;
  const edition = explanation.knowledge_base;
  const recorded = explanation.recorded && { ...explanation.recorded.options, kb: `${edition.name}@${edition.version}` };
  const query = { ...explanation.product, ...optionsIn(recorded ?? {}), ...lookup.options };
  setFacts(query);
  setFields(calculator, {});
  byId("example").value = byId("files").value = "";
  remember(explanation.product ? query : {});
  await present(lookup, explanation);
}

async function openAddress() {
  if (lookedUp === location.search) {
    await chooseView();
    return byId(byId("output").hidden ? "knowledge" : "answer").scrollIntoView({ block: "nearest" });
  }
  lookedUp = location.search;
  const query = Object.fromEntries(new URLSearchParams(location.search));
  setFacts(query);
  if (!Object.keys(query).length) return showOpeningExample();
  const { explanation } = await lookUp(query);
  // The address may spell a value in a way that the lists do not.
  if (explanation?.product && !query.product_name) setFields(form, { ...query, ...explanation.product });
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
  showFactFields(editionNamed()?.facts ?? []);
  showOpeningExample();
});

form.addEventListener("change", ({ target }) => {
  if (target.name === "kb") setFacts(filled(form));
  // The other image of a product has a K of its own, which only its headers know.
  if (target.name === "polarisation" && current?.files) inspect(current.files, { polarisation: target.value });
});

calculator.addEventListener("submit", async (event) => {
  event.preventDefault();
  const { explanation } = current;
  const asked = calculate("sigma0", current, filled(calculator));
  latestCalculation = asked;
  const result = await asked;
  if (asked !== latestCalculation) return;
  markInvalid(calculator, result.field);
  show("sigma0", sigma0View(result, explanation));
});

calculator.addEventListener("input", () => show("sigma0"));
byId("clamp").addEventListener("change", () => loadGains(current));
byId("files").addEventListener("change", ({ target }) => target.files.length && inspect(named(target.files)));
addEventListener("popstate", openAddress);
addEventListener("resize", () =>
  byId("output").hidden ? location.hash.includes("table") && showKnowledge(true) : draw(),
);
for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop") inspect(droppedFiles(event.dataTransfer));
  });
}

byId("example").append(...examples.map(({ title }, index) => html("option", { value: index }, title)));
form.elements.kb.append(...editionNames.map((name) => html("option", {}, name)));
byId("example").addEventListener("change", ({ target }) => {
  const example = examples[target.value];
  if (!example) return;
  setFacts(example.facts);
  remember(example.facts);
  lookUp(example.facts, example.target);
});
await openAddress();
