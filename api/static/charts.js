// The timeline and the swath, drawn at the size they are shown so that their text stays legible on a phone.

import { chart, html, svg, words } from "./dom.js";

const LANES = { k: "K", antenna_correction: "Ci", applied_pattern: "Cpl", geometry_method: "Geometry" };
export const DATES = { processing_date: "processed", acquisition_time: "acquired" };
const DAY = 86400e3;
const YEAR = 365.25 * DAY;

function ticks(low, high, most) {
  const rough = (high - low) / most;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((times) => times * power).find((size) => size >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) =>
    Number(((first + index) * step).toPrecision(10)),
  );
}

export function periods(condition) {
  return [condition ?? {}].flat().map(({ from, through, before }) => ({
    start: from ? Date.parse(from) : -Infinity,
    end: through ? Date.parse(through) + DAY : before ? Date.parse(before) : Infinity,
  }));
}

// Open-ended bars are drawn first, so that the exceptions to them, and the chosen rule, lie on top.
const depth = (bar) =>
  Number.isFinite(bar.start) + Number.isFinite(bar.end) + (bar.chosen && Number.isFinite(bar.end) ? 2 : 0);

// The rules that would apply to a product like this one on some other date: one lane for each date that they turn on.
function lanes(trace, product) {
  return Object.entries(LANES).flatMap(([name, label]) => {
    const step = trace[name];
    if (!step || step.gives === "none") return [];
    const isUndated = (rule) => !Object.keys(DATES).some((fact) => fact in rule.when);
    // A lower rank never comes into play under a rule that covers it, and the header's K is only a stopgap.
    const isCovered = (rival) =>
      rival.ranks_lower &&
      (rival.gives === "header_k" ||
        isUndated(step) ||
        (typeof step.when.processor === "string" && !rival.when.processor));
    const rivals = step.rivals.filter((rival) => rival.failed.every((fact) => fact in DATES) && !isCovered(rival));
    const relevant = [...rivals, ...(step.rule ? [{ ...step, chosen: true }] : [])];
    const axisOf = (rule) =>
      "acquisition_time" in rule.when && !("processing_date" in rule.when) ? "acquisition_time" : "processing_date";
    const facilitiesOf = (rule) => [rule.when.facility ?? []].flat().filter((one) => typeof one === "string");
    const facilities = name === "k" && !product.facility ? [...new Set(relevant.flatMap(facilitiesOf))].sort() : [];
    const lane = (fact, facility) => ({
      label: `${label}${facility ? ` at ${facility}` : ""}${relevant.some((rule) => fact in rule.when) ? `, by date ${DATES[fact]}` : ""}`,
      fact,
      bars: relevant
        .filter((rule) => axisOf(rule) === fact)
        .filter((rule) => !facility || !facilitiesOf(rule).length || facilitiesOf(rule).includes(facility))
        .flatMap((rule) => periods(rule.when[fact]).map((period) => ({ ...rule, ...period })))
        .sort((one, other) => depth(one) - depth(other)),
    });
    const byProcessing = (facilities.length ? facilities : [null]).map((facility) => lane("processing_date", facility));
    return [...byProcessing, lane("acquisition_time")].filter(({ bars }) => bars.length);
  });
}

export function timelineView({ trace, product }) {
  const shown = lanes(trace, product);
  const marks = Object.keys(DATES).filter((fact) => product[fact]);
  const moments = [
    ...marks.map((fact) => Date.parse(product[fact])),
    ...shown.flatMap((lane) => lane.bars.flatMap((bar) => [bar.start, bar.end])),
  ].filter(Number.isFinite);
  return shown.length > 0 && moments.length > 0 && chart((width) => lanesView(shown, product, marks, moments, width));
}

function lanesView(shown, product, marks, moments, width) {
  const [low, high] = [Math.min(...moments) - 0.7 * YEAR, Math.max(...moments) + 1.3 * YEAR];
  const x = (time) => ((Math.min(Math.max(time, low), high) - low) / (high - low)) * width;
  const bottom = shown.length * 42;
  const years = ticks(1970 + low / YEAR, 1970 + high / YEAR, width / 70).filter(Number.isInteger);
  const laneView = (lane, index) => {
    const top = index * 42 + 16;
    const mark = x(Date.parse(product[lane.fact]));
    return [
      svg("text", { x: 0, y: top - 4 }, lane.label),
      lane.bars.map((bar) => {
        const [left, size] = [x(bar.start), Math.max(3, x(bar.end) - x(bar.start))];
        const chosen = bar.chosen ? "chosen" : "";
        return [
          svg(
            "rect",
            { x: left, y: top, width: size, height: 20, rx: 3, class: `bar ${chosen}` },
            svg("title", {}, `${bar.rule}: ${bar.gives}`),
          ),
          size > 6.2 * bar.gives.length + 6 &&
            svg(
              "text",
              { x: left + size - 4, y: top + 14, "text-anchor": "end", class: `on-bar ${chosen}` },
              bar.gives,
            ),
        ];
      }),
      marks.includes(lane.fact) && svg("line", { x1: mark, x2: mark, y1: top - 2, y2: top + 24, class: "marker" }),
    ];
  };
  const dates = marks.map((fact) => `${DATES[fact]} ${product[fact].slice(0, 10)}`).join(", ");
  return [
    svg(
      "svg",
      { width, height: bottom + 20, role: "img", "aria-label": "The periods of the rules for products like this one" },
      years.map((year) => {
        const at = x(Date.UTC(year));
        return [
          svg("line", { x1: at, x2: at, y1: 16, y2: bottom + 3, class: "grid" }),
          at > 14 && at < width - 14 && svg("text", { x: at, y: bottom + 16, "text-anchor": "middle" }, year),
        ];
      }),
      shown.map(laneView),
    ),
    html("small", {}, `The rules that apply are highlighted.${dates && ` The red marks are this product: ${dates}.`}`),
  ];
}

const linesView = (across, series, texts) => chart((width) => linesAt(width, across, series, texts));

function linesAt(width, across, series, { caption, description }) {
  const all = series.flatMap(({ values }) => values);
  const [low, high] = [Math.min(...all, 0) - 0.1, Math.max(...all, 0) + 0.1];
  const [left, height, span] = [38, 190, across.at(-1) - across[0] || 1];
  const x = (value) => left + ((value - across[0]) / span) * (width - left - 16);
  const y = (db) => 6 + ((high - db) / (high - low)) * height;
  const colour = ({ index, shade }) => (shade === undefined ? { class: `series-${index}` } : { color: shade });
  return [
    svg(
      "svg",
      { width, height: height + 40, role: "img", "aria-label": description },
      ticks(low, high, 6).map((db) => [
        svg("line", { x1: left, x2: width - 16, y1: y(db), y2: y(db), class: "grid" }),
        svg("text", { x: left - 6, y: y(db) + 4, "text-anchor": "end" }, db),
      ]),
      ticks(across[0], across[0] + span, width / 80).map((value) =>
        svg("text", { x: x(value), y: height + 21, "text-anchor": "middle" }, value),
      ),
      svg("text", { x: (left + width) / 2, y: height + 36, "text-anchor": "middle" }, caption),
      series.map((one) =>
        svg(
          "g",
          colour(one),
          svg("polyline", {
            class: "curve",
            points: one.values.map((db, at) => `${x(across[at])},${y(db)}`).join(" "),
          }),
        ),
      ),
    ),
    html(
      "p",
      { class: "legend" },
      series.map((one) =>
        html(
          "span",
          {},
          svg("svg", { width: 14, height: 4, ...colour(one) }, svg("rect", { width: 14, height: 4 })),
          one.name,
        ),
      ),
    ),
  ];
}

export function swathView(gains) {
  const { calibration_constant, nominal_replica, ...factors } = gains.factors_db;
  const across = gains.column ?? gains.incidence_angle;
  const total = across.map((_, index) => Object.values(factors).reduce((sum, values) => sum + values[index], 0));
  const series = [[nominal_replica ? "total, before ADC loss" : "total", total], ...Object.entries(factors)]
    .map(([name, values], index) => ({ name: words(name), values, index }))
    .filter(({ values, index }) => !index || values.some(Boolean));
  const constant = calibration_constant[0] + (nominal_replica?.[0] ?? 0);
  return [
    linesView(across, series, {
      caption: gains.column ? "column" : "incidence angle (°), nominal swath",
      description: `The total runs from ${total[0].toFixed(2)} dB at near range to ${total.at(-1).toFixed(2)} dB at far range`,
    }),
    html("small", {}, `In dB, on top of ${nominal_replica ? "1/(K·n)" : "1/K"} = ${constant.toFixed(2)} dB.`),
  ];
}

export function tableView({ kind, title, axes, unit, headings, rows }) {
  const axis = axes.at(-1);
  const frame = { caption: `${words(axis.name)} (${axis.unit})`, description: title };
  const name = `${words(String(headings.at(-1)))} (${unit === "1" ? "linear" : unit})`;
  if (kind === "periods") {
    const years = rows.flatMap((row) => row.slice(0, 2).map((time) => 1970 + Date.parse(time) / YEAR));
    const values = rows.flatMap((row) => [row.at(-1), row.at(-1)]);
    return linesView(years, [{ name, values, index: 1 }], { ...frame, caption: "year" });
  }
  if (axes.length === 1) {
    const column = (at) => rows.map((row) => row[at]);
    return linesView(column(0), [{ name, values: column(1), index: 1 }], frame);
  }
  const series = rows.map(([first, ...values], index) => ({
    name: `${first}`,
    values,
    shade: `hsl(${240 - (240 * index) / rows.length} 70% 48%)`,
  }));
  return [
    linesView(headings.slice(1), series, frame),
    html("small", {}, `In ${unit}, one curve for each ${words(axes[0].name)} (${axes[0].unit}).`),
  ];
}
