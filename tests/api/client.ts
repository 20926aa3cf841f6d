// A client as its author would write it. Each marked line must fail to compile.
import createClient from "openapi-fetch";
import type { components, paths } from "./api";

const client = createClient<paths>({ baseUrl: "http://127.0.0.1:8000" });
const product = { mission: "ERS-2", product_type: "PRI", processor: "PGS", acquisition_time: "1999-05-01" };

export async function lookUp() {
  const { data, error } = await client.POST("/v1/resolve", { body: product });
  if (error) return error.code === "no-rule";
  const k: number | null | undefined = data.parameters.k?.value;
  const block: number | undefined = data.parameters.adc_window?.value?.block;
  const applied: boolean | null | undefined = data.parameters.range_spreading_applied?.value;
  // @ts-expect-error
  const text: string | undefined = data.parameters.boresight_angle?.value;
  // @ts-expect-error
  data.warnings.some((warning) => warning.code === "boundry-day");
  return [k, block, applied, text];
}

export async function gains() {
  const { data } = await client.POST("/v1/gains", { body: { product, along_track: true } });
  const level: number[] | undefined = data?.adc?.level;
  const row: number | undefined = data?.by_row?.[0].row;
  return [level, row];
}

export const nothing: components["schemas"]["Parameters"] = {};
