// The knowledge base: its rules, its tables, and how two editions differ. Each view has an address of its own.

import { DATES, periods, tableView } from "./charts.js";
import { basisTag, byId, choice, fold, html, knowledgeLink, notice, refusal, ruleLink } from "./dom.js";
import { show, table, valueText } from "./dom.js";
import { filled, setFields } from "./forms.js";
import { call, editionNamed, editionNames, inOrder, parametersOf, titleOf } from "./service.js";

const MOST_SHOWN = 500;
const filters = byId("filters");
const fetched = new Map();
let shown = null;

// Typing in a filter must not ask the server again, but a failure is worth another try.
async function once(path, query) {
  const key = `${path}?${new URLSearchParams(query)}`;
  if (!fetched.has(key)) fetched.set(key, call(path, query));
  const content = await fetched.get(key);
  if (content.code) fetched.delete(key);
  return content;
}

const labelled = (label, field) => html("label", {}, label, " ", field);
const searchField = () => labelled("Search", html("input", { name: "q", type: "search", placeholder: "UK-PAF 1997-03" }));
const byParameter = (items) => Map.groupBy(items, (item) => item.parameter);
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

function parameterField(items, { kb }) {
  const parameters = parametersOf(kb);
  const names = ["", ...inOrder(parameters, byParameter(items).keys())];
  return labelled(
    "Parameter",
    choice("parameter", names, (name) => (name ? titleOf(parameters, name) : "all")),
  );
}

// Whether a rule holds at some time in a year, a month or a day. A rule with no dates holds always.
function holdsIn(rule, when) {
  const start = new Date(when);
  const end = new Date(when);
  const [, month, day] = when.split("-");
  end.setUTCFullYear(end.getUTCFullYear() + !month, end.getUTCMonth() + (Boolean(month) && !day), end.getUTCDate() + Boolean(day));
  const dated = Object.keys(DATES).filter((fact) => fact in rule.when);
  const overlaps = (period) => period.start < end && period.end > start;
  return !dated.length || dated.some((fact) => periods(rule.when[fact]).some(overlaps));
}

function matching(items, { parameter, q = "" }, textOf) {
  const fits = (item, word) =>
    item.when && /^(19|20)\d\d(-\d\d){0,2}$/.test(word) ? holdsIn(item, word) : textOf(item).toLowerCase().includes(word);
  const wanted = q.toLowerCase().split(/\s+/);
  return items.filter((item) => (!parameter || item.parameter === parameter) && wanted.every((word) => fits(item, word)));
}

function grouped(items, { kb }, noun, isOpen, view) {
  const [groups, parameters] = [byParameter(items), parametersOf(kb)];
  const groupView = (name) => {
    const [members, description] = [groups.get(name), parameters.get(name)?.description];
    const group = fold(
      [titleOf(parameters, name), " ", html("small", {}, html("code", {}, name), `, ${counted(members.length, noun)}`)],
      description && html("p", { class: "faint" }, `${description}.`),
      view(members.slice(0, MOST_SHOWN)),
      members.length > MOST_SHOWN && html("p", {}, `These are the first ${MOST_SHOWN}. Search to see the others.`),
    );
    group.open = isOpen || groups.size === 1;
    return group;
  };
  const sections = Map.groupBy(inOrder(parameters, groups.keys()), (name) =>
    parameters.get(name)?.in_equation ? "In the σ0 equation" : "Behind the equation",
  );
  return [...sections].map(([heading, names]) => [html("h3", {}, heading), names.map(groupView)]);
}

function ruleView(rule, edition, withReason) {
  return html(
    "article",
    { class: "rule" },
    html("p", {}, ruleLink(rule.id, `${edition.name}@${edition.version}`), " ", basisTag(rule.basis)),
    html("p", {}, html("strong", {}, rule.gives), ` for ${rule.applies_to}`),
    rule.message && html("p", {}, rule.message),
    withReason && [rule.reason && html("p", {}, rule.reason), rule.warnings.map((warning) => notice(warning))],
    html("p", { class: "faint" }, rule.source),
  );
}

const ABOUT_OVERRIDES =
  "This is not a rule of the edition. The value was given under “Edition and overrides”, or as an option of the " +
  "recorded run, and it outranks every rule. Empty that field to get the rules' own value.";

function rulesView({ rules, knowledge_base: edition }, state) {
  if (state.rule?.startsWith("option.")) return html("p", {}, html("code", {}, state.rule), " ", ABOUT_OVERRIDES);
  const textOf = (rule) => [rule.id, rule.applies_to, rule.gives, rule.source, rule.message, rule.reason].join(" ");
  const found = state.rule
    ? rules.filter((rule) => rule.id === state.rule)
    : matching(rules, state, textOf).filter((rule) => !state.basis || rule.basis === state.basis);
  const isNarrowed = Boolean(state.q || state.basis || state.rule || state.parameter);
  return [
    html("p", { class: "faint" }, `${found.length} of ${rules.length} rules in ${edition.name} ${edition.version}.`),
    grouped(found, state, "rule", isNarrowed, (members) => members.map((rule) => ruleView(rule, edition, isNarrowed))),
  ];
}

async function tablesView({ tables }, state, edition) {
  const id = state.table ?? tables[0]?.id;
  if (!id) return html("p", {}, "This edition has no tables.");
  const path = `tables/${encodeURIComponent(id)}`;
  const found = await once(path, edition);
  if (found.code) return refusal(found);
  return [
    html("h3", {}, `${found.id}: ${found.title}`),
    tableView(found),
    html("p", { class: "faint" }, found.source),
    html("a", { href: `v1/${path}?${new URLSearchParams({ ...edition, format: "csv" })}` }, "Get it as CSV"),
    fold("The values", html("div", { class: "scrolls" }, table("values", found.headings, found.rows))),
  ];
}

function diffView({ before, after, changes, summary }, state) {
  const signed = (db) => `${db > 0 ? "+" : ""}${db.toFixed(2)}`;
  const size = ({ db, db_range: range }) => (range ? range.map(signed).join(" to ") : db === null ? "" : signed(db));
  const cells = (change) => [
    change.applies_to,
    valueText(change.before),
    valueText(change.after) + (change.edited_tables.length ? ` (${change.edited_tables.join(", ")} edited)` : ""),
    size(change),
  ];
  const found = matching(changes, state, (change) => cells(change).join(" "));
  const names = `${before.name} ${before.version} to ${after.name} ${after.version}`;
  return [
    html("p", {}, `From ${names}: ${summary.length ? counted(summary.length, "change") : "no change"}.`),
    html(
      "ol",
      {},
      summary.map(({ title, effect }) => html("li", {}, html("strong", {}, title), `: ${effect}`)),
    ),
    changes.length > 0 && html("p", { class: "faint" }, `${found.length} of ${counted(changes.length, "case")}:`),
    grouped(found, state, "case", Boolean(state.q), (members) =>
      html("div", { class: "scrolls wraps" }, table("changes", ["Products", "Before", "After", "dB"], members.map(cells))),
    ),
  ];
}

const VIEWS = {
  rules: {
    title: "The rules",
    fields: ({ rules = [] }, state) => [
      parameterField(rules, state),
      labelled("Basis", choice("basis", ["", "published", "measured", "inferred"], (basis) => basis || "any")),
      searchField(),
    ],
    render: rulesView,
  },
  tables: {
    title: "The tables",
    fields: ({ tables = [] }) =>
      tables.length > 0 &&
      labelled(
        "Table",
        choice(
          "table",
          Array.from(tables, ({ id }) => id),
        ),
      ),
    render: tablesView,
  },
  diff: {
    title: "How two editions differ",
    fields: ({ changes = [] }, state) => [
      labelled("Compared with", choice("from", editionNames)),
      parameterField(changes, state),
      searchField(),
    ],
    render: diffView,
  },
};

export async function showKnowledge(keepFilters = false) {
  const state = { kb: editionNamed()?.name, ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))) };
  if (!Object.hasOwn(VIEWS, state.view)) state.view = "rules";
  if (state.view === "diff") state.from ??= editionNames.find((name) => editionNamed(name) !== editionNamed(state.kb));
  shown = state;
  const { title, fields, render } = VIEWS[state.view];
  const edition = { kb: state.kb };
  const content = await once(state.view, state.from ? { ...edition, from: state.from } : edition);
  const view = content.code ? refusal(content) : await render(content, state, edition);
  if (state !== shown) return;
  const link = knowledgeLink(state, "Link to this view");
  link.href = location.pathname + link.hash;
  show("knowledge-title", title, " ", html("small", {}, link));
  if (!keepFilters) {
    const focused = filters.contains(document.activeElement) && document.activeElement.name;
    show("filters", labelled("Edition", choice("kb", editionNames)), fields(content, state));
    setFields(filters, state);
    filters.elements[focused]?.focus();
  }
  show("knowledge-view", view);
}

filters.addEventListener("submit", (event) => event.preventDefault());
filters.addEventListener("input", ({ target }) => {
  const state = { view: shown.view, ...filled(filters) };
  const isOtherEdition = ["kb", "from"].includes(target.name);
  if (isOtherEdition) for (const name of ["table", "parameter"]) delete state[name];
  history.replaceState(null, "", `#${new URLSearchParams(state)}`);
  showKnowledge(!isOtherEdition);
});
