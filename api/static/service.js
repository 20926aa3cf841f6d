// Calls to the service. A failure comes back as a problem document, like any refusal.

export async function call(path, query, body) {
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
