// Elements are built from nodes and text, never from markup, so what users and headers say stays text.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

export function show(id, ...children) {
  byId(id).replaceChildren();
  fill(byId(id), {}, children);
}

// Earlier editions name a flag of the command line after an option. The page has a field for it instead.
const withoutFlags = (message) => String(message ?? "").replace(/ \(--[a-z-]+[^()]{0,20}\)/g, "");

export const notice = ({ code, message }, kind = "") =>
  html("p", { class: `notice ${kind}` }, html("strong", {}, code), " ", withoutFlags(message));

export const refusal = (problem) => notice({ code: problem.code, message: problem.detail }, "error");

// A browser would break a date or a name at its hyphens.
const unbroken = (text) =>
  String(text)
    .split(/(\S*-\S*)/)
    .map((part, index) => (index % 2 ? html("span", { class: "whole" }, part) : part));

export const table = (kind, headings, rows) =>
  html(
    "table",
    { class: kind },
    html(
      "tr",
      {},
      headings.map((heading) => html("th", { scope: "col" }, heading)),
    ),
    rows.map((row) =>
      html(
        "tr",
        {},
        row.map((cell) => html("td", {}, unbroken(cell))),
      ),
    ),
  );

export const words = (name) => name.replaceAll("_", " ");

export const choice = (name, values, textOf = (value) => value) =>
  html(
    "select",
    { name },
    values.map((value) => html("option", { value }, textOf(value))),
  );

export const fold = (summary, ...children) => html("details", {}, html("summary", {}, summary), children);

export const basisTag = (basis) => basis && html("span", { class: `basis ${basis}` }, basis);

// What the knowledge base shows is held after the # of the address.
export const knowledgeLink = (state, ...children) => html("a", { href: `#${new URLSearchParams(state)}` }, children);

export const ruleLink = (rule, kb) => knowledgeLink({ view: "rules", kb, rule }, html("code", {}, rule));

export const valueText = (value) =>
  value?.multiply
    ? [value.multiply.join(" · ") || "1", ...value.divide].join(" / ")
    : value && typeof value === "object"
      ? Object.entries(value)
          .map((pair) => pair.join(" "))
          .join(", ")
      : String(value ?? "none");

// A chart is drawn at the width that it is shown, and again when that changes. Nothing around it is touched.
export function chart(draw) {
  const frame = html("div", {});
  let drawnWidth = 0;
  new ResizeObserver(() => {
    if (!frame.clientWidth || frame.clientWidth === drawnWidth) return;
    drawnWidth = frame.clientWidth;
    requestAnimationFrame(() => frame.replaceChildren(html("div", {}, draw(drawnWidth))));
  }).observe(frame);
  return frame;
}
