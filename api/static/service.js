// Calls to the service. A failure comes back as a problem document, like any refusal.

import { problemCard } from "./cards.js";

async function fetched(path, query, options) {
  const given = Object.entries(query).filter(([, value]) => value);
  try {
    return await (await fetch(`${path}?${new URLSearchParams(given)}`, options)).json();
  } catch {
    return { code: "unavailable", detail: "The server gave no answer. It may be down, or the upload too large." };
  }
}

export const call = (path, query) => fetched(`v1/${path}`, query);

// The page's own routes, which give cards.
export async function ask(path, query, upload) {
  const reply = await fetched(`page/${path}`, query, { method: "POST", body: upload });
  return reply.code ? { problem: problemCard(reply.code, reply.detail) } : reply;
}

const listed = await call("editions", {});
export const editions = listed.editions ?? [];
export const editionsProblem = listed.editions ? null : listed;
export const editionNames = [
  ...new Set(editions.flatMap(({ name, versions }) => [name, ...versions.map((version) => `${name}@${version}`)])),
];
export const editionNamed = (label) =>
  editions.find((edition) => (label ? edition.name === label.split("@")[0] : edition.default));

// An edition's parameters by name, with their titles. Those of the equation come first.
export const parametersOf = (label) => new Map(editionNamed(label)?.parameters.map((one) => [one.name, one]));
export const titleOf = (parameters, name) => parameters.get(name)?.title ?? name;

export function inOrder(parameters, names) {
  const given = new Set(names);
  return [...new Set([...parameters.keys(), ...given])].filter((name) => given.has(name));
}
