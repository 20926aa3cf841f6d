// What the page looks up: one product, where it came from, and what the user put on top of it.
//
// `source` is the product as it came:
//   values   what it put into the form: its facts, and for a record or a link also its edition and options
//   files    the dropped files, if any, and `upload`, their headers
//   lostFile the name of a file that these facts came from, before the page was reloaded
//   example  the opening example, whose facts are kept out of the form
// The form holds the rest, so a lookup is a source and the form's values.

import { call } from "./service.js";

export const OPTIONS = ["kb", "k", "nominal_replica_factor", "tolerance_db"];

const pick = (values, test) => Object.fromEntries(Object.entries(values).filter(([name, value]) => test(name, value)));
export const optionsIn = (values) => pick(values, (name) => OPTIONS.includes(name));
export const factsIn = (values) => pick(values, (name) => !OPTIONS.includes(name));
export const changedFrom = (before, values) => pick(values, (name, value) => value !== before[name]);
export const blankedFrom = (before, values) => Object.keys(before).filter((name) => !(name in values));

// Headers hold more than their facts, such as ASAR's antenna pattern, so they are sent again with each question.
// Only what the user changed goes on top of them.
const onTopOfUpload = ({ source, values }) => ({ ...changedFrom(source.values, factsIn(values)), ...optionsIn(values) });

export function explain(lookup) {
  const { source, values } = lookup;
  if (source.upload) return call("inspect", onTopOfUpload(lookup), source.upload);
  return call("explain", { ...source.example, ...values });
}

export function calculate(path, lookup, inputs) {
  const { source, values, explanation } = lookup;
  if (source.upload) return call(path, { ...onTopOfUpload(lookup), ...inputs }, source.upload);
  return call(path, optionsIn({ ...source.example, ...values }), { product: explanation.product, ...inputs });
}

export const overridesOf = (lookup) => (lookup.source.upload ? onTopOfUpload(lookup) : optionsIn(lookup.values));
