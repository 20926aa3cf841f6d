// The form of facts is built from what the chosen edition declares.

import { choice, html, show, words } from "./dom.js";

const EVERYDAY_NUMBERS_AND_FLAGS = ["nominal_replica", "header_k", "replica_power"];
const PLACEHOLDERS = { date: "YYYY[-MM[-DD]]", time: "YYYY-MM-DD [hh:mm]" };

function factField({ name, kind, description, values, others }) {
  const label = words(name)
    .replace(/^./, (first) => first.toUpperCase())
    .replace(/\bk\b/, "K");
  const choices = kind === "flag" ? ["true", "false"] : values;
  const field =
    choices.length && !others
      ? choice(name, ["", ...choices])
      : [
          html("input", { name, list: `${name}-values`, placeholder: PLACEHOLDERS[kind] ?? "" }),
          html(
            "datalist",
            { id: `${name}-values` },
            values.map((value) => html("option", { value })),
          ),
        ];
  return html("label", { title: description }, label, " ", field);
}

let shownFacts = "";

// The fields are built anew only if they differ, so that the one in focus keeps it.
export function showFactFields({ facts = [] } = {}) {
  if (shownFacts === JSON.stringify(facts)) return;
  shownFacts = JSON.stringify(facts);
  const isMain = ({ name, kind }) =>
    EVERYDAY_NUMBERS_AND_FLAGS.includes(name) || !["number", "count", "flag"].includes(kind);
  show("main-facts", facts.filter(isMain).map(factField));
  show("more-facts", facts.filter((fact) => !isMain(fact)).map(factField));
}

export const filled = (form) => Object.fromEntries([...new FormData(form)].filter(([, value]) => value.trim()));

export function setFields(form, values) {
  for (const field of form.querySelectorAll("[name]")) {
    const value = String(values[field.name] ?? field.options?.[0]?.value ?? "");
    // A link or a record may give a value that no list holds.
    if (field.options && ![...field.options].some((option) => option.value === value)) field.append(html("option", {}, value));
    if (field.type === "checkbox") field.checked = value === "true";
    else field.value = value;
  }
}

export function markInvalid(form, names = []) {
  for (const field of form.querySelectorAll("[name]")) {
    field.ariaInvalid = names.includes(field.name) ? "true" : null;
    if (field.ariaInvalid) field.closest("details")?.setAttribute("open", "");
  }
}
