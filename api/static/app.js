// The page's behaviour. The address bar holds the lookup, so any answer can be shared.

import { answerView, newWarnings, sigma0View, trailView } from "./answers.js";
import { swathView, timelineView } from "./charts.js";
import { byId, html, refusal, show } from "./dom.js";
import { filled, markInvalid, setFields, showFactFields } from "./forms.js";
import { droppedFiles, headerUpload, named } from "./headers.js";
import { showKnowledge } from "./knowledge.js";
import { blankedFrom, calculate, changedFrom, explain, factsIn, optionsIn, overridesOf } from "./lookup.js";
import { editionNamed, editionNames, editionsProblem } from "./service.js";

const SWATH_POINTS = 200;
const examples = await (await fetch("static/examples.json")).json();
const form = byId("facts");
const calculator = byId("calculator");
let source = { values: {} }; // the product, as lookup.js describes it
let current = null; // the lookup on show: its source and the form's values, with its explanation and gains
let latestCalculation = null;
let lookedUp = null; // the part of the address that `current` answers

function setFacts(values) {
  showFactFields((editionNamed(values.kb) ?? editionNamed())?.facts ?? []);
  setFields(form, values);
  byId("options").open ||= Object.keys(optionsIn(filled(form))).length > 0;
}

// The options that the user typed, as opposed to those that came with the product.
const chosenOptions = () => changedFrom(source.values, optionsIn(filled(form)));

// A new product replaces all that came with the last one.
function takeProduct(values, more = {}, chosen = chosenOptions()) {
  setFacts({ ...values, ...chosen });
  const own = Object.entries(filled(form)).filter(([name]) => !(name in chosen));
  source = { values: Object.fromEntries(own), ...more };
  setFields(calculator, {});
  byId("clamp").checked = false;
  byId("example").value = byId("files").value = "";
  showSource();
}

function showSource() {
  byId("source").hidden = !source.upload;
  show("source-name", source.upload && `The product is ${source.name}. What you change below goes on top of it.`);
}

function isStale() {
  const values = filled(form);
  const differences = [...Object.keys(changedFrom(current.values, values)), ...blankedFrom(current.values, values)];
  return source !== current.source || differences.length > 0;
}

function markStale() {
  const stale = Boolean(current) && isStale();
  byId("stale").hidden = !stale;
  byId("output").classList.toggle("stale", stale);
}

function chooseView() {
  const isAnswer = !location.hash;
  document.body.classList.toggle("opening", isAnswer && Boolean(current?.source.example));
  byId("output").hidden = !isAnswer;
  byId("knowledge").hidden = isAnswer;
  return isAnswer ? draw() : showKnowledge();
}

function remember(query) {
  const search = `?${new URLSearchParams(query)}`;
  if (search !== location.search || location.hash) history.pushState(null, "", search);
  history.replaceState({ file: source.upload ? source.name : null }, ""); // a reload keeps this, and not the file
  lookedUp = location.search;
}

// Nothing of the last lookup may stay on show, and its late replies must be dropped.
function begin(heading) {
  current = { source, values: filled(form) };
  latestCalculation = null;
  show("answer", html("h2", {}, heading));
  for (const part of ["swath", "sigma0"]) show(part);
  for (const card of ["timeline", "swath", "calculator", "trail"]) byId(`${card}-card`).hidden = true;
  markInvalid(form, null);
  markStale();
  chooseView();
  return current;
}

async function lookUp() {
  const lookup = begin("Looking it up…");
  await present(lookup, await explain(lookup));
  return lookup;
}

// The form stays empty, so that none of the example's facts can slip into the user's own lookup.
async function showOpeningExample() {
  const { facts, target, edition } = examples[0];
  takeProduct({}, { example: editionNamed(edition) ? { ...facts, kb: edition } : facts }, {});
  setFields(calculator, target);
  const lookup = await lookUp();
  if (lookup === current && !isStale()) await computeSigma0();
}

async function present(lookup, explanation) {
  if (lookup !== current) return;
  lookup.explanation = explanation;
  const introduction = lookup.source.example && html("p", { class: "example" }, examples[0].introduction);
  const lost = `This is the answer for the facts alone. To see all that the file held, drop it again: ${lookup.source.lostFile}.`;
  const reminder = lookup.source.lostFile && html("p", { id: "lost-file", class: "notice" }, lost);
  show("answer", introduction, reminder, answerView(explanation, overridesOf(lookup)));
  markInvalid(form, explanation.field);
  byId("trail-card").hidden = !Object.keys(explanation.facts ?? {}).length;
  if (explanation.facts) show("trail", trailView(explanation));
  byId("swath-card").hidden = byId("calculator-card").hidden = Boolean(explanation.code);
  const usesAdc = explanation.used_parameters?.includes("adc_table");
  for (const label of calculator.querySelectorAll(".adc")) label.hidden = label.control.disabled = !usesAdc;
  byId("clamp-label").hidden = !byId("clamp").checked;
  draw();
  if (!explanation.code) await loadGains(lookup);
}

async function loadGains(lookup) {
  const { product, parameters } = lookup.explanation;
  const isClamped = byId("clamp").checked;
  const ask = (inputs) => calculate("gains", lookup, { clamp_latitude: isClamped, ...inputs });
  let gains = product.columns
    ? await ask({ step: Math.ceil(product.columns / SWATH_POINTS) })
    : { code: "missing-fact", detail: "Give the columns and the geometry to see the swath." };
  const { near_incidence: near, far_incidence: far } = parameters.nominal_geometry?.value ?? {};
  if (gains.code === "missing-fact" && far) {
    gains = await ask({
      incidence_angles: Array.from({ length: SWATH_POINTS + 1 }, (_, at) => near + ((far - near) * at) / SWATH_POINTS),
    });
  }
  if (lookup !== current || isClamped !== byId("clamp").checked) return;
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

const scrollToAnswer = () => byId("answer").scrollIntoView({ block: "nearest" });

// `picked` is the polarisation of a product that has two images.
async function inspect(pendingFiles, picked = {}) {
  if (location.hash) remember({});
  const chosen = chosenOptions();
  takeProduct({});
  const lookup = begin("Reading the headers…");
  const dropped = {};
  let explanation;
  try {
    dropped.files = await pendingFiles;
    dropped.name = dropped.files.length === 1 ? dropped.files[0][0] : `in ${dropped.files.length} files`;
    dropped.upload = await headerUpload(dropped.files);
    explanation = await explain({ source: { values: {}, ...dropped }, values: { ...picked, ...chosen } });
  } catch (error) {
    explanation = { code: "unreadable-product", detail: error.message };
  }
  if (lookup !== current) return;
  const { product, recorded, knowledge_base: edition } = explanation;
  const options = recorded ? optionsIn({ ...recorded.options, kb: `${edition.name}@${edition.version}` }) : {};
  takeProduct({ ...product, ...options }, Object.keys(explanation.facts ?? {}).length ? dropped : {}, chosen);
  // The headers would give their first image again, so the pick stays a change on top of them.
  if (picked.polarisation) delete source.values.polarisation;
  const answered = begin("Reading the headers…");
  remember(product ? answered.values : {});
  const shown = present(answered, explanation);
  scrollToAnswer();
  await shown;
}

function forgetFiles() {
  source = { values: optionsIn(source.values) };
  showSource();
  markStale();
}

// The form is looked up as it stands. A blank cannot be put on top of a file, so it makes the form the product.
function lookUpForm() {
  const values = filled(form);
  if (source.example && Object.keys(factsIn(values)).length) {
    source = { values: {} };
    setFields(calculator, {});
  }
  if (source.upload && blankedFrom(source.values, values).length) forgetFiles();
  remember({ ...source.example, ...values });
  return lookUp();
}

// A name is a new product. The facts that were on show for the last one must not overrule it.
function takeName(name) {
  const { values, explanation } = current ?? {};
  const isMendingTheName = explanation?.field === "product_name";
  if (!values || isMendingTheName || !name.trim() || name === values.product_name) return;
  if (source !== current.source && source.values.product_name) return; // the user is still typing it
  const typedSince = changedFrom(values, factsIn(filled(form)));
  takeProduct({ ...typedSince, product_name: name });
}

async function computeSigma0() {
  if (isStale()) await lookUpForm();
  const lookup = current;
  if (!lookup.explanation || lookup.explanation.code) return;
  const asked = calculate("sigma0", lookup, { clamp_latitude: byId("clamp").checked, ...filled(calculator) });
  latestCalculation = asked;
  const result = await asked;
  if (asked !== latestCalculation) return;
  markInvalid(calculator, result.field);
  show("sigma0", sigma0View(result, lookup.explanation));
}

function dropSigma0() {
  latestCalculation = null;
  show("sigma0");
}

async function openAddress() {
  if (lookedUp === location.search) {
    await chooseView();
    return byId(byId("output").hidden ? "knowledge" : "answer").scrollIntoView({ block: "nearest" });
  }
  lookedUp = location.search;
  const query = Object.fromEntries(new URLSearchParams(location.search));
  if (!Object.keys(query).length) return showOpeningExample();
  takeProduct(query, { lostFile: history.state?.file }, {});
  const lookup = begin("Looking it up…");
  const explanation = await explain({ source, values: query });
  // The address may spell a value in a way that the lists do not.
  if (lookup === current && !isStale() && explanation.product && !query.product_name) {
    takeProduct({ ...query, ...explanation.product }, { lostFile: source.lostFile }, {});
    Object.assign(lookup, { source, values: filled(form) });
  }
  await present(lookup, explanation);
}

form.addEventListener("submit", async (event) => {
  event.preventDefault();
  await lookUpForm();
  scrollToAnswer();
});

form.addEventListener("reset", (event) => {
  event.preventDefault();
  remember({});
  showOpeningExample();
});

form.addEventListener("input", ({ target }) => {
  if (target.name === "product_name") takeName(target.value);
  markStale();
});

form.addEventListener("change", ({ target }) => {
  if (target.name === "kb") setFacts(filled(form));
  // The other image of a product has a K of its own, which only its headers know.
  if (target.name === "polarisation" && target.value && source.upload && !current.explanation?.recorded)
    inspect(source.files, { polarisation: target.value });
  markStale();
});

calculator.addEventListener("submit", (event) => {
  event.preventDefault();
  computeSigma0();
});
// A value is given as an intensity or as an old σ0. Typing one clears the other.
const ALTERNATIVES = [
  ["mean_intensity", "old_sigma0_db"],
  ["surrounding_intensity", "old_surrounding_db"],
];
calculator.addEventListener("input", ({ target }) => {
  for (const pair of ALTERNATIVES.filter((names) => names.includes(target.name) && target.value))
    calculator.elements[pair.find((name) => name !== target.name)].value = "";
  dropSigma0();
});

byId("clamp").addEventListener("change", () => {
  const wasComputed = byId("sigma0").hasChildNodes();
  dropSigma0();
  show("swath");
  current.gains = null;
  loadGains(current);
  if (wasComputed) computeSigma0();
});

byId("forget").addEventListener("click", forgetFiles);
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
for (const list of [form.elements.kb, calculator.elements.was])
  list.append(...editionNames.map((name) => html("option", {}, name)));
byId("example").addEventListener("change", ({ target }) => {
  const picked = target.value;
  if (!examples[picked]) return;
  takeProduct(examples[picked].facts);
  target.value = picked;
  setFields(calculator, examples[picked].target ?? {});
  lookUpForm();
});
if (editionsProblem) {
  const detail = `The editions could not be loaded, so the form has no facts. Reload the page. ${editionsProblem.detail}`;
  show("problem", refusal({ code: editionsProblem.code, detail }));
}
await openAddress();
