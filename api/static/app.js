// The page's behaviour. An answer is a function of the form and of the file that is named beside it.

import { cardView, problemCard } from "./cards.js";
import { swathView, timelineView } from "./charts.js";
import { byId, fold, html, show } from "./dom.js";
import { filled, markInvalid, setFields, showFactFields } from "./forms.js";
import { droppedFiles, headerUpload, named } from "./headers.js";
import { showKnowledge } from "./knowledge.js";
import { ask, editionNamed, editionNames, editions, editionsProblem } from "./service.js";

const examples = await (await fetch("static/examples.json")).json();
const form = byId("facts");
const calculator = byId("calculator");
let file = null; // the dropped file: its name, its headers as `upload`, and the `values` that it put in the form
let answered = null; // the question that the cards on show answer
let latestStep = 0; // a reply that comes after a later step has begun is dropped

const question = () => ({ values: JSON.stringify(filled(form)), file });
const isOnShow = (asked) => asked?.values === question().values && asked.file === file;

// The file gives its own facts again, with all that the form cannot show. So only changes go on top of it.
function changesToFile() {
  const isChanged = ([name, value]) => value !== file?.values[name];
  return Object.fromEntries(Object.entries(filled(form)).filter(isChanged));
}

function query() {
  const { kb, clamp_latitude, polarisation } = filled(form);
  return { ...changesToFile(), kb, clamp_latitude, polarisation };
}

function markStale() {
  const isStale = Boolean(answered) && !isOnShow(answered);
  byId("stale").hidden = !isStale;
  byId("output").classList.toggle("stale", isStale);
}

function fillForm(values) {
  showFactFields(editionNamed(values.kb) ?? editionNamed());
  setFields(form, values);
  byId("options").open ||= [...byId("options").querySelectorAll("[name]")].some((field) => field.name in filled(form));
  byId("source").hidden = !file;
  show("source-name", file && `The product is ${file.name}. What you change below goes on top of it.`);
  markStale();
}

function chooseView() {
  byId("output").hidden = Boolean(location.hash);
  byId("knowledge").hidden = !location.hash;
  return location.hash && showKnowledge();
}

// The address holds the form, so any answer can be shared. The history keeps the name of a file, and not the file.
function remember() {
  if (file) fillForm({ ...file.values, ...filled(form) }); // a file's facts hold until it is removed
  const address = `?${new URLSearchParams(filled(form))}`;
  const isNew = address !== location.search || location.hash;
  history[isNew ? "pushState" : "replaceState"]({ file: file?.name }, "", address);
  chooseView();
}

function showCards(reply) {
  const { edition, has_answer: hasAnswer, gains } = reply;
  show("answer", cardView(reply.problem ?? reply.answer, edition));
  show("sigma0");
  show("trail", cardView(reply.trail, edition), fold("Every fact and rule", cardView(reply.whole_trail, edition)));
  show("timeline", reply.trace && timelineView(reply));
  show("swath", gains?.incidence_angle && swathView(gains), cardView(reply.swath, edition));
  byId("trail-card").hidden = !reply.trail?.length;
  for (const part of ["timeline", "swath"]) byId(`${part}-card`).hidden = !byId(part).hasChildNodes();
  byId("calculator-card").hidden = !hasAnswer;
  calculator.dataset.hasAdc = reply.has_adc ? "yes" : "";
  showCalculatorFields();
  markInvalid(form, reply.invalid);
}

async function lookUp() {
  const step = ++latestStep;
  const asked = question();
  byId("output").ariaBusy = "true";
  const reply = await ask("answer", query(), file?.upload);
  if (step !== latestStep) return;
  answered = asked;
  showCards(reply);
  byId("share").href = `?${new URLSearchParams(JSON.parse(asked.values))}`;
  byId("output").ariaBusy = null;
  markStale();
}

const reveal = (id) => byId(id).scrollIntoView({ block: byId(id).offsetHeight > innerHeight ? "start" : "nearest" });

async function submit() {
  byId("introduction").hidden = byId("lost-file").hidden = true;
  document.body.classList.remove("opening");
  remember();
  await lookUp();
  reveal("answer");
}

// A new product replaces the last one's facts and its K. An edition or a tolerance that the user chose stays.
function takeProduct(values, dropped = null, target = {}) {
  const { kb, tolerance_db } = changesToFile();
  file = dropped;
  fillForm({ ...values, kb: values.kb ?? kb, tolerance_db: values.tolerance_db ?? tolerance_db });
  if (file) file.values = Object.fromEntries(Object.entries(filled(form)).filter(([name]) => name in values));
  if (!calculator.dataset.isTyped) setFields(calculator, target);
  byId("name").value = byId("example").value = byId("files").value = "";
  show("problem");
  markInvalid(byId("naming"), []);
}

// Asks which fields a name or a file fills. One that cannot be read changes nothing.
async function takeFrom(read) {
  const step = ++latestStep;
  byId("output").ariaBusy = "true";
  const { dropped, ...reply } = await read().catch((error) => ({ problem: problemCard("unreadable-product", error.message) }));
  if (step !== latestStep) return;
  byId("output").ariaBusy = null;
  if (reply.problem) {
    show("problem", cardView(reply.problem));
    markInvalid(byId("naming"), reply.invalid);
    byId("files").value = "";
    if (!answered) await lookUp(); // this step cut the first lookup short
    return reveal("problem");
  }
  takeProduct(reply.values, dropped);
  await submit();
}

const takeName = () => takeFrom(() => ask("fields", { product_name: byId("name").value, kb: changesToFile().kb }));

const takeFiles = (pendingFiles) =>
  takeFrom(async () => {
    const files = await pendingFiles;
    const dropped = { name: files.length === 1 ? files[0][0] : `in ${files.length} files`, upload: await headerUpload(files) };
    return { dropped, ...(await ask("fields", { kb: changesToFile().kb }, dropped.upload)) };
  });

// The other image of a product has a K of its own, which only its headers know.
async function takePolarisation(polarisation) {
  const chosenFor = file;
  const { values } = await ask("fields", { polarisation, kb: filled(form).kb }, file.upload);
  if (file !== chosenFor || filled(form).polarisation !== polarisation) return;
  if (values) {
    const typed = changesToFile();
    const own = Object.entries(values).map(([name, value]) => [name, String(value)]);
    file = { ...file, values: Object.fromEntries(own) };
    fillForm({ ...file.values, ...typed });
  }
  await submit();
}

function showCalculatorFields() {
  for (const label of calculator.querySelectorAll("label[class]")) {
    const isOfOtherKind = label.matches(byId("kind").value === "old" ? ".intensity" : ".old");
    label.hidden = label.control.disabled = isOfOtherKind || (label.matches(".adc") && !calculator.dataset.hasAdc);
  }
}

async function computeSigma0() {
  if (!isOnShow(answered)) {
    remember();
    await lookUp();
  }
  if (!isOnShow(answered) || byId("calculator-card").hidden) return reveal("answer");
  const [asked, inputs] = [answered, filled(calculator)];
  const reply = await ask("sigma0", { ...query(), ...inputs }, file?.upload);
  if (asked !== answered || JSON.stringify(inputs) !== JSON.stringify(filled(calculator))) return;
  show("sigma0", cardView(reply.problem ?? reply.sigma0, reply.edition));
  for (const part of [form, calculator]) markInvalid(part, reply.invalid);
}

async function showOpeningExample() {
  const { facts, target, edition, introduction } = examples[0];
  takeProduct({ ...facts, kb: editionNamed(edition)?.default ? "" : edition }, null, target);
  show("introduction", introduction);
  byId("introduction").hidden = false;
  document.body.classList.add("opening");
  await lookUp();
  if (isOnShow(answered) && !calculator.dataset.isTyped) await computeSigma0();
}

async function openAddress() {
  const lostFile = history.state?.file;
  const linked = Object.fromEntries(new URLSearchParams(location.search));
  await chooseView();
  if (answered && (lostFile ?? file?.name) === file?.name && JSON.stringify(linked) === answered.values && isOnShow(answered))
    return reveal(location.hash ? "knowledge" : "answer");
  if (!Object.keys(linked).length) return location.hash && answered ? reveal("knowledge") : showOpeningExample();
  const step = ++latestStep;
  byId("output").ariaBusy = "true";
  const reply = await ask("fields", linked);
  if (step !== latestStep) return;
  takeProduct({ tolerance_db: "", ...(reply.values ?? linked), kb: linked.kb ?? "" });
  show("problem", cardView(reply.problem));
  show("lost-file", `This is the answer for the facts alone. To see all that the file held, drop it again: ${lostFile}.`);
  byId("lost-file").hidden = !lostFile;
  byId("introduction").hidden = true;
  await lookUp();
  if (!location.hash) reveal("answer");
}

function on(target, type, act) {
  target.addEventListener(type, (event) => {
    if (["submit", "reset"].includes(type)) event.preventDefault();
    act(event);
  });
}

on(form, "submit", () => (byId("name").value.trim() ? takeName() : submit()));
on(form, "input", markStale);
on(form, "reset", () => {
  takeProduct({ kb: "", tolerance_db: "" });
  markInvalid(form, []);
});
on(form, "change", ({ target }) => {
  if (target.name === "kb") fillForm(filled(form));
  if (target.name === "polarisation" && target.value && file) takePolarisation(target.value);
});
on(byId("naming"), "submit", takeName);
on(byId("name"), "input", ({ inputType }) => inputType === "insertFromPaste" && takeName());
on(byId("files"), "change", ({ target }) => target.files.length && takeFiles(named(target.files)));
on(byId("forget"), "click", () => {
  file = null;
  fillForm(filled(form));
  byId("files").focus();
});
on(byId("example"), "change", ({ target }) => {
  const picked = target.value;
  if (!examples[picked]) return;
  takeProduct(examples[picked].facts, null, examples[picked].target);
  submit();
});
on(byId("answer"), "click", async ({ target }) => {
  if (!target.dataset.values) return;
  fillForm({ ...filled(form), ...JSON.parse(target.dataset.values) });
  await submit();
  byId("answer").focus({ preventScroll: true });
});
on(calculator, "submit", () => computeSigma0().then(() => byId("sigma0").hasChildNodes() && reveal("sigma0")));
on(calculator, "input", () => {
  calculator.dataset.isTyped = "yes";
  showCalculatorFields();
  show("sigma0");
});
on(window, "popstate", openAddress);
for (const type of ["dragover", "dragleave", "drop"]) {
  on(window, type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    document.body.classList.toggle("dragging", type === "dragover");
    if (type === "drop") takeFiles(droppedFiles(event.dataTransfer));
  });
}

// The editions that model other programs are the usual sources of old values, so they come first.
const isTool = ({ name }) => ["header-k", "snap", "asar-xarray"].includes(name);
const sourcesOfOldValues = [...editions.filter(isTool), ...editions.filter((edition) => !isTool(edition))];
calculator.elements.was.append(
  ...sourcesOfOldValues.map(({ name, title }) => html("option", { value: name }, `${title.split(". ")[0]} (${name})`)),
  ...editionNames.filter((name) => name.includes("@")).map((name) => html("option", {}, name)),
);
form.elements.kb.append(...editionNames.map((name) => html("option", {}, name)));
byId("example").append(...examples.map(({ title }, index) => html("option", { value: index }, title)));
await openAddress();
if (editionsProblem) {
  const detail = `The editions could not be loaded, so the form has no facts. Reload the page. ${editionsProblem.detail}`;
  show("problem", cardView(problemCard(editionsProblem.code, detail)));
}
