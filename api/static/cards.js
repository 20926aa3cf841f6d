// Draw the cards that the service sends: trees of elements, whose words all come from calkb/display.

import { html, ruleLink, words } from "./dom.js";

const labelOf = (name) =>
  document.querySelector(`#input [name="${name}"], #calculator [name="${name}"]`)?.labels[0].firstChild.data.trim() ??
  words(name);

// A button holds the values that it would put in the form.
function choiceView(values) {
  const stated = Object.entries(values).map(([name, value]) => [labelOf(name), " ", html("span", { class: "whole" }, `${value}`)]);
  const button = html("button", { type: "button", class: "quiet", "data-values": JSON.stringify(values) }, "Take it");
  return html("p", { class: "deep choice" }, button, " with ", stated.flatMap((one) => [", ", one]).slice(1));
}

export function cardView(nodes = [], edition = "") {
  return nodes.map((node) => {
    if (typeof node === "string") return node;
    const [tag, attributes, children] = node;
    if (tag === "field") return [html("em", {}, labelOf(attributes.name)), children];
    if (tag === "rule") return ruleLink(attributes.id, edition);
    if (tag === "choice") return choiceView(attributes);
    return html(tag, attributes, cardView(children, edition));
  });
}

// A card for what goes wrong before the service can answer.
export const problemCard = (code, message) => [["dl", {}, [["dt", { class: "red" }, [code]], ["dd", {}, [message]]]]];
