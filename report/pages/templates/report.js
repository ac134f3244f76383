// The interactive half of the report. Users' text reaches the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const labels = JSON.parse(byId("labels").textContent);
const { areas, periods, outcomes, past, layers, strata } = labels;
const data = await unpack(byId("packed").textContent);

const PAGE_ROWS = 20;
const state = {
  ...{ area: 0, period: past - 1, since: 0, outcome: 0, stratum: 0, measure: labels.opening, reference: "relative" },
  ...{ sort: null, descending: true, page: 0 },
};
const cell = (area, period = state.period) => (area * periods.length + period) * outcomes.length + state.outcome;

// Months, weeks and quarters go by year, once there are too many to take in at a glance.
const byYear = periods.length > 24 && periods.every((label) => /^\d{4}-(Q\d|W?\d\d|\d\d-\d\d)$/.test(label));
const yearOf = (period) => periods[period]?.slice(0, 4);
const yearStarts = byYear ? [...periods.keys()].filter((period) => yearOf(period) !== yearOf(period - 1)) : [];
const isGrouped = byYear && yearStarts.length > 1 && yearStarts.length <= periods.length / 3;

async function unpack(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length).map((_, k) => binary.charCodeAt(k));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

function build(node, attributes = {}, ...children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
const html = (tag, ...rest) => build(document.createElement(tag), ...rest);
const svg = (tag, ...rest) => build(document.createElementNS("http://www.w3.org/2000/svg", tag), ...rest);

// Values in words

const whole = (value) => value.toLocaleString("en");
const fixed = (value, digits = 2) => (value === null ? "–" : value.toLocaleString("en", { minimumFractionDigits: digits }));
const percent = (p) => (p === null ? "–" : p >= 0.9995 ? ">99.9%" : p < 0.0005 ? "<0.1%" : `${(100 * p).toFixed(1)}%`);
const range = (name, k, format = fixed) => `${format(data[`${name}Low`][k])} to ${format(data[`${name}High`][k])}`;
const estimate = (name, k, format = fixed) => `${format(data[name][k])} (${range(name, k, format)})`;
const periodName = (period) => periods[period] + (period < past ? "" : labels.setAside.includes(period) ? " (set aside)" : " (forecast)");
const heading = (period = state.period) =>
  outcomes[state.outcome] + (periods.length > 1 ? `, ${periodName(period)}` : "");
const isHigh = (level) => level === labels.classColours.length - 1;

function cases(k) {
  if (data.hidden?.[k]) return `<${labels.hideBelow}`;
  if (data.censored?.[k]) return data.least ? `${whole(data.least[k])} to ${whole(data.most[k])}` : "suppressed";
  return data.cases[k] === null ? "no count" : whole(data.cases[k]);
}

// What can be shown. A view's `at(area, period)` gives the median, the interval, P(above 1) and its class.

const stored = (name, index) => (area, period) => {
  const k = index(area, period);
  const [value, low, high, p, level] = ["", "Low", "High", "P", "Class"].map((end) => data[name + end][k]);
  return { value, low, high, p, level };
};
const lasting = (area) => area * outcomes.length + state.outcome;
const pairOf = new Map();
for (let k = 0; k < (data.pairs?.length ?? 0); k += 2) pairOf.set(`${data.pairs[k]} ${data.pairs[k + 1]}`, k / 2);
const pair = (period) => pairOf.get(`${Math.min(period, state.since)} ${Math.max(period, state.since)}`);

// The normal distribution function, by Abramowitz and Stegun's 26.2.17.
function normal(z) {
  const t = 1 / (1 + 0.2316419 * Math.abs(z));
  const series = [1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.31938153].reduce((sum, b) => (sum + b) * t, 0);
  const tail = (series * Math.exp((-z * z) / 2)) / Math.sqrt(2 * Math.PI);
  return z > 0 ? 1 - tail : tail;
}

// The log of the ratio is taken as normal, with the mean and sd of its draws.
function change(area, period) {
  const logs = data[`${state.reference}Log`];
  const mean = logs[cell(area, period)] - logs[cell(area, state.since)];
  if (pair(period) === undefined) return { value: Math.exp(mean), low: null, high: null, p: null, level: null };
  const spread = data[`${state.reference}Spread`][(area * pairOf.size + pair(period)) * outcomes.length + state.outcome];
  const sd = Math.exp(spread / labels.sdSteps);
  const p = sd < 5e-4 ? 0.5 : normal(mean / sd);
  const [low, value, high] = [-1.96, 0, 1.96].map((z) => Math.exp(mean + z * sd));
  return { value, low, high, p, level: labels.classBreaks.filter((edge) => edge < p).length };
}

// A rate, life expectancy or excess, in the chosen stratum. Its arrays' names start with `array`.
function layerView() {
  const { measure, stratum } = state;
  const layer = layers[measure];
  const array = measure + stratum;
  const isOneStratum = labels.curves.some((curve) => curve.strata.includes(stratum));
  return {
    ...layer,
    name: (isOneStratum && layer.of_a_stratum) || layer.name,
    subject: heading() + (stratum ? `, ${strata[stratum]}` : ""),
    levels: measure === "excess" ? ["deficit", "excess"] : ["low", "high"],
    scale: measure,
    array,
    at: stored(array, cell),
  };
}

function view() {
  const { measure, reference } = state;
  if (measure in layers) return layerView();
  const odds = labels.odds ? " (odds ratio)" : "";
  const overall = { subject: `${outcomes[state.outcome]}, all periods`, isLasting: true };
  const words = { levels: ["low", "high"], subject: heading(), about: "" };
  const moves = { ...words, levels: ["falling", "rising"] };
  if (measure === "change") {
    const isSame = state.since === state.period;
    const exact = reference === "risk" ? "arealis contrast" : "risk_draws in Python";
    const about = isSame
      ? "Choose two different periods."
      : pair(state.period) === undefined
        ? `The page holds no interval for these two periods; ${exact} can give one.`
        : `Intervals take the log of the ratio as normal; ${exact} can give exact ones.`;
    return {
      ...moves,
      name: reference === "risk" ? "Ratio of the two risks" : "Ratio of the two risks against the map",
      subject: `${heading()} over ${periodName(state.since)}`,
      about: `1.2 means a risk that is 20% higher than in ${periods[state.since]}${reference === "risk" ? "" : ", beyond the change of the whole map"}. ${about}`,
      scale: "change",
      at: change,
    };
  }
  if (measure === "trend") {
    const about = `The factor by which the risk changes in a ${labels.step}, on average, beyond the trend that the areas have in common.`;
    return { ...moves, ...overall, name: `Factor a ${labels.step}, against the common trend`, about, scale: "trend", digits: 3, at: stored("trend", lasting) };
  }
  if (measure.startsWith("space")) {
    const about = "The part of the risk that stays the same in every period, apart from what covariates and other terms explain.";
    return { ...words, ...overall, name: `Spatial pattern${odds}`, about, scale: "space", at: stored("space", lasting) };
  }
  if (measure === "interaction") {
    const about = "How far the area departs, in this period, from its lasting pattern and the common trend.";
    return { ...words, name: `Interaction${odds}`, about, scale: "interaction", at: stored("interaction", cell) };
  }
  const scale = measure === "crude" ? "risk" : reference;
  return { ...words, name: scale === "risk" ? "Relative risk" : "Risk against the map", scale, at: stored(scale, cell) };
}

// A column's `key` sorts it, and its `fields` go into the download. One whose array is not in the file is dropped.
function columns({ name, at, levels, isLasting, array, scale, chance = "Probability above 1", digits = 2 }) {
  const rounded = (value) => (value === null ? null : Number(value.toFixed(digits)));
  const shown = (value) => fixed(rounded(value), digits);
  const level = ({ level }) => (level === null ? "–" : isHigh(level) ? levels[1] : level === 0 ? levels[0] : "unclear");
  const own = [
    { name, key: (x) => x.value, text: (x) => shown(x.value), fields: (x) => ({ [name]: rounded(x.value) }) },
    {
      name: "95% interval",
      key: (x) => x.low,
      text: (x) => (x.low === null ? "–" : `${shown(x.low)} to ${shown(x.high)}`),
      fields: (x) => ({ "2.5%": rounded(x.low), "97.5%": rounded(x.high) }),
    },
    {
      name: chance,
      key: (x) => x.p,
      text: (x) => percent(x.p),
      fields: (x) => ({ [chance]: x.p === null ? null : Number(x.p.toFixed(3)) }),
    },
    { name: "Level", key: (x) => x.level, text: level, fields: (x) => ({ Level: level(x) }) },
  ];
  if (scale === "standard") {
    const precision = (x) => (x.high > x.low ? Number((x.value / (x.high - x.low)).toFixed(1)) : null);
    const name = "Relative precision";
    own.push({ name, key: precision, text: (x) => fixed(precision(x), 1), fields: (x) => ({ [name]: precision(x) }) });
  }
  const hasCounts = !isLasting && !(array && (state.stratum || scale === "excess"));
  const counts = Object.entries({ [`Rate ${labels.rateUnit}`]: "rate", Cases: "cases", Expected: "expected", "Cases / expected": "crude" })
    .filter(([, array]) => data[array] && hasCounts)
    .map(([name, array]) => ({
      name,
      key: ({ k }) => data[array][k],
      text: ({ k }) => (array === "cases" ? cases(k) : fixed(data[array][k])),
      fields: ({ k }) => ({ [name]: data[array][k] ?? (array === "cases" ? cases(k) : null) }),
    }));
  const note = ({ k }) => data.notes[data.note[k]];
  const notes = data.note && hasCounts ? [{ name: "Note", key: ({ k }) => data.note[k], text: note, fields: (x) => ({ Note: note(x) }) }] : [];
  return { all: [...own, ...counts, ...notes], row: (area, period = state.period) => ({ area, k: cell(area, period), ...at(area, period) }) };
}

function facts(area, period = state.period) {
  const shown = view();
  const { all, row } = columns(shown);
  const x = row(area, period);
  const rows = all.map(({ name, text }) => [name, text(x)]).filter(([, text]) => text !== "");
  if ((data.predicted?.[x.k] ?? null) !== null && !shown.isLasting && !state.stratum) rows.push(["Predicted cases", estimate("predicted", x.k, whole)]);
  return html("dl", {}, ...rows.flatMap(([name, text]) => [html("dt", {}, name), html("dd", {}, text)]));
}

function showTip(event, title, ...content) {
  const tip = byId("tip");
  tip.replaceChildren(html("b", {}, title), ...content);
  Object.assign(tip.style, { left: 0, top: 0 });
  tip.hidden = false;
  const beside = (at, size, room) => Math.max(0, at + 16 + size > room ? at - 16 - size : at + 16);
  const left = beside(event.clientX, tip.offsetWidth, document.documentElement.clientWidth);
  const top = beside(event.clientY, tip.offsetHeight, innerHeight);
  Object.assign(tip.style, { left: `${left}px`, top: `${top}px` });
}
const hideTip = () => (byId("tip").hidden = true);

// Charts over time

function axisTicks(low, high) {
  const rough = (high - low) / 5 || 0.01;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.floor(low / step);
  const count = Math.max(2, Math.ceil(high / step) - first + 1);
  return Array.from({ length: count }, (_, k) => Number(((first + k) * step).toPrecision(6)));
}

// A line and band of the array `name`, whose position for each period is in `cells`.
// The axis also holds the values in `span`.
function chart(name, cells, { title, dots = [], span = [], one = [1], tip, now, pick }) {
  const [width, height, left, right, top, bottom] = [400, 230, 40, 12, 10, 26];
  const [low, median, high] = ["Low", "", "High"].map((end) => cells.map((k) => data[name + end][k]));
  const all = [...one, ...span, ...low, ...high, ...dots].filter((value) => value !== null);
  if (!all.length) return "";
  const ticks = axisTicks(Math.min(...all), Math.max(...all));
  const slot = (width - left - right) / periods.length;
  const x = (period) => left + slot * (period + 0.5);
  const y = (value) => top + ((height - top - bottom) * (ticks.at(-1) - value)) / (ticks.at(-1) - ticks[0]);
  const points = (values) => values.flatMap((value, period) => (value === null ? [] : `${x(period)},${y(value)}`));
  const level = (value, kind) => svg("path", { class: kind, d: `M${left} ${y(value)}H${width - right}` });
  const strip = (period, count, kind) =>
    svg("rect", { class: kind, x: left + slot * period, y: top, width: slot * count, height: height - top - bottom });
  const text = (words, x, y, anchor) => svg("text", { x, y, "text-anchor": anchor }, words);

  const dense = slot < 5;
  const figure = svg("svg", { class: dense ? "chart dense" : "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  if (past < periods.length) {
    figure.append(strip(past, periods.length - past, "future"), text("forecast", width - right - 2, top + 12, "end"));
  }
  figure.append(
    ...ticks.flatMap((tick) => [level(tick, "grid"), text(tick, left - 6, y(tick) + 4, "end")]),
    ...one.map((value) => level(value, "one")),
    svg("polygon", { class: "band", points: [...points(low), ...points(high).reverse()].join(" ") }),
    svg("polyline", { class: "median", points: points(median).join(" ") }),
  );
  const upright = (period, kind) => svg("path", { class: kind, d: `M${x(period)} ${top}V${height - bottom}` });
  const marks = isGrouped && yearStarts.length > 2 ? yearStarts.slice(1).map((k) => [k, yearOf(k)]) : [...periods.entries()];
  const gap = slot * (marks[1][0] - marks[0][0]);
  const every = Math.ceil((7.5 * Math.max(...marks.map(([, label]) => label.length)) + 16) / gap);
  for (const [period, label] of marks.filter((_, k) => k % every === 0)) {
    figure.append(text(label, x(period), height - 8, "middle"));
    if (dense) figure.prepend(upright(period, "grid"));
  }
  if (dense && now !== undefined) figure.append(upright(now, "cursor"));
  periods.forEach((_, period) => {
    const r = dense ? 1.1 : 2.5;
    if ((dots[period] ?? null) !== null) figure.append(svg("circle", { cx: x(period), cy: y(dots[period]), r }));
    const target = strip(period, 1, period === now ? "slot now" : "slot");
    target.onpointermove = (event) => showTip(event, ...tip(period));
    target.onpointerleave = hideTip;
    if (pick) target.onclick = () => pick(period);
    figure.append(target);
  });
  return figure;
}

// The area's estimates over age, on a log scale, for each group of the other strata. The dashed line is the map's.
function curve({ name, strata: chosen }) {
  const [width, height, left, right, top, bottom] = [400, 200, 48, 12, 10, 26];
  const k = cell(state.area);
  const [low, median, high] = ["Low", "", "High"].map((end) => chosen.map((s) => data[`standard${s}${end}`][k]));
  const wholeMap = chosen.map((s) => data[`standard${s}Map`][cell(0)]);
  const all = [...low, ...high, ...wholeMap].filter((value) => value > 0);
  if (!all.length) return "";
  const [least, most] = [Math.log10(Math.min(...all)) - 0.05, Math.log10(Math.max(...all)) + 0.05];
  const slot = (width - left - right) / chosen.length;
  const x = (place) => left + slot * (place + 0.5);
  const y = (value) => top + ((height - top - bottom) * (most - Math.log10(value))) / (most - least);
  const points = (values) => values.flatMap((value, place) => (value > 0 ? `${x(place)},${y(value)}` : []));
  const powers = Array.from({ length: Math.ceil(most) - Math.floor(least) + 1 }, (_, k) => 10 ** (Math.floor(least) + k));
  const ticks = (most - least > 1.5 ? powers : most - least > 0.7 ? powers.flatMap((p) => [p, 2 * p, 5 * p]) : axisTicks(10 ** least, 10 ** most))
    .filter((tick) => Math.log10(tick) >= least && Math.log10(tick) <= most);
  const title = layers.standard.of_a_stratum + (name && `, ${name}`);
  const every = Math.ceil((6.5 * Math.max(...labels.along.labels.map((label) => label.length)) + 6) / slot);
  const figure = svg(
    "svg",
    { class: "chart", viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title },
    ...ticks.flatMap((tick) => [
      svg("path", { class: "grid", d: `M${left} ${y(tick)}H${width - right}` }),
      svg("text", { x: left - 6, y: y(tick) + 4, "text-anchor": "end" }, whole(tick)),
    ]),
    svg("polygon", { class: "band", points: [...points(low), ...points(high).reverse()].join(" ") }),
    svg("polyline", { class: "median", points: points(median).join(" ") }),
    svg("polyline", { fill: "none", stroke: "currentColor", "stroke-dasharray": "4 3", points: points(wholeMap).join(" ") }),
  );
  chosen.forEach((stratum, place) => {
    if (place % every === 0) figure.append(svg("text", { x: x(place), y: height - 8, "text-anchor": "middle" }, labels.along.labels[place]));
    const kind = stratum === state.stratum ? "slot now" : "slot";
    const target = svg("rect", { class: kind, x: left + slot * place, y: top, width: slot, height: height - top - bottom });
    target.onpointermove = (event) => showTip(event, strata[stratum], `: ${estimate(`standard${stratum}`, k)}`);
    target.onpointerleave = hideTip;
    target.onclick = () => update({ measure: "standard", stratum });
    figure.append(target);
  });
  return html("div", {}, html("h3", {}, title), figure);
}

function drawCurves() {
  const isChosen = ({ name, strata: chosen }) => name === strata[state.stratum] || chosen.includes(state.stratum);
  const shown = state.stratum ? labels.curves.filter(isChosen) : labels.curves.slice(0, 4);
  byId("curves-title").textContent = `${areas[state.area]} by ${labels.along.name}: ${heading()}`;
  byId("curves").replaceChildren(...shown.map(curve));
}

function drawDetail() {
  const { area } = state;
  byId("detail-name").textContent = areas[area];
  const { subject, scale, array, name: measure } = view();
  if (labels.curves.length) drawCurves();
  byId("detail-values").replaceChildren(html("h3", {}, subject), facts(area));
  if (periods.length === 1) return;
  const cells = periods.map((_, period) => cell(area, period));
  const isLayer = array !== undefined && scale !== "excess";
  const line = isLayer ? array : ["risk", "relative", "interaction"].includes(scale) ? scale : state.reference;
  const name = { risk: "relative risk", relative: "risk against the map", interaction: "interaction" }[line] ?? measure.toLowerCase();
  const dots = line === "risk" && data.crude ? cells.map((k) => data.crude[k]) : [];
  byId("line").textContent = name;
  byId("dots").hidden = !dots.length;
  byId("detail-chart").replaceChildren(
    chart(line, cells, {
      title: `The ${name} over time in ${areas[area]}`,
      dots,
      one: isLayer ? [] : [1],
      tip: (period) => [areas[area], heading(period), line === scale ? facts(area, period) : `: ${estimate(line, cells[period])}`],
      now: state.period,
      pick: (period) => {
        hideTip();
        update({ period });
      },
    }),
  );
}

function drawTrends() {
  const span = [Math.min(...data.timeLow), Math.max(...data.timeHigh)];
  outcomes.forEach((name, outcome) => {
    const cells = periods.map((_, period) => period * outcomes.length + outcome);
    const tip = (period) => [`${name}, ${periodName(period)}`, estimate("time", cells[period])];
    const figure = chart("time", cells, { title: `Trend of ${name}`, span, tip });
    byId("trends").append(html("div", {}, html("h3", {}, name), figure));
  });
}

// The map

const position = (ratio, limit) => Math.min(1, Math.max(0, 0.5 + Math.log(ratio) / Math.log(limit) / 2));
const stops = labels.riskColours.map((hex) => [1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16)));

function ratioColour(ratio, limit) {
  if (ratio === null) return labels.noData;
  const at = position(ratio, limit) * (stops.length - 1);
  const k = Math.min(Math.floor(at), stops.length - 2);
  return `rgb(${stops[k].map((channel, c) => Math.round(channel + (at - k) * (stops[k + 1][c] - channel)))})`;
}

const LEGENDS = { standard: "Ratio to the whole map", life: "Years of life against the whole map", excess: "Observed / predicted" };

function drawMap() {
  const { measure } = state;
  const { at, name, scale, subject, array } = view();
  const isClass = measure.toLowerCase().endsWith("class");
  const marks = layers[scale]?.ticks[state.stratum] ?? data.ticks[scale];
  const limit = marks.at(-1)[0];
  const sign = scale === "life" ? -1 : 1; // A short life is red, like a high risk.
  const ratio = (area) => (array ? data[`${array}Ratio`][cell(area)] : measure === "crude" ? data.crude[cell(area)] : at(area, state.period).value);
  const colour = (area) =>
    isClass
      ? labels.classColours[at(area, state.period).level]
      : ratioColour(ratio(area) && ratio(area) ** sign, limit);
  byId("shapes").childNodes.forEach((path, area) => path.setAttribute("fill", colour(area)));

  const share = 1 / labels.classColours.length;
  const [ramp, ticks] =
    isClass
      ? [
          labels.classColours.map((hex, k) => `${hex} ${100 * k * share}% ${100 * (k + 1) * share}%`),
          labels.classEdges.map((label, k) => [k * share, label]),
        ]
      : [sign > 0 ? labels.riskColours : labels.riskColours.toReversed(), marks.map(([value, label], k) => [position(value, limit), { 0: "≤", 4: "≥" }[k], label])];
  const what = measure === "crude" ? "Cases / expected, not smoothed" : (LEGENDS[scale] ?? name) + (isClass ? ", probability above 1" : "");
  byId("legend").replaceChildren(
    html("div", { class: "ramp", style: `background: linear-gradient(to right, ${ramp})` }),
    html("div", { class: "ticks" }, ...ticks.map(([at, ...words]) => html("span", { style: `left: ${100 * at}%` }, words.join("")))),
    `${what}: ${subject}${measure === "crude" ? ". Grey: no count" : ""}`,
  );
}

function setUpMap() {
  const { width, height, paths } = data.map;
  const map = byId("map");
  const areaOf = new Map(paths.map((d, area) => [byId("shapes").appendChild(svg("path", { d })), area]));
  const frame = { x: width / 2, y: height / 2, zoom: 1 };
  let drag = null;

  function look(change) {
    Object.assign(frame, change);
    frame.zoom = Math.min(64, Math.max(1, frame.zoom));
    const [w, h] = [width / frame.zoom, height / frame.zoom];
    frame.x = Math.min(width - w / 2, Math.max(w / 2, frame.x));
    frame.y = Math.min(height - h / 2, Math.max(h / 2, frame.y));
    map.setAttribute("viewBox", [frame.x - 0.51 * w, frame.y - 0.51 * h, 1.02 * w, 1.02 * h].join(" "));
    map.classList.toggle("zoomed", frame.zoom > 1);
    byId("shapes").setAttribute("stroke-width", Math.min(0.5, (8 * frame.zoom) / Math.sqrt(areas.length)));
    byId("zoom-out").disabled = byId("zoom-reset").disabled = frame.zoom === 1;
  }

  map.onpointerdown = (event) => (drag = { from: event, x: frame.x, y: frame.y, moved: false });
  map.onpointermove = (event) => {
    if (drag && event.buttons && frame.zoom > 1) {
      const [dx, dy] = [event.clientX - drag.from.clientX, event.clientY - drag.from.clientY];
      const scale = map.getScreenCTM().a;
      drag.moved ||= Math.hypot(dx, dy) > 4;
      if (drag.moved) look({ x: drag.x - dx / scale, y: drag.y - dy / scale });
      return hideTip();
    }
    const area = areaOf.get(event.target);
    byId("hovered").setAttribute("d", paths[area] ?? "");
    if (area === undefined) hideTip();
    else showTip(event, areas[area], view().subject, facts(area));
  };
  map.onpointerleave = () => {
    drag = null;
    byId("hovered").setAttribute("d", "");
    hideTip();
  };
  map.onclick = (event) => {
    if (!drag?.moved && areaOf.has(event.target)) choose(areaOf.get(event.target));
  };
  map.ondblclick = (event) => {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
    look({ x, y, zoom: 2 * frame.zoom });
  };
  byId("zoom-in").onclick = () => look({ zoom: 2 * frame.zoom });
  byId("zoom-out").onclick = () => look({ zoom: frame.zoom / 2 });
  byId("zoom-reset").onclick = () => look({ zoom: 1 });
  map.addEventListener("reveal", () => {
    const box = byId("chosen").getBBox();
    const zoom = Math.max(width, height) / Math.max(box.width, box.height) / 12;
    if (box.width) look({ x: box.x + box.width / 2, y: box.y + box.height / 2, zoom: zoom < 2 ? 1 : zoom });
  });
  look({});
}

function choose(area) {
  state.area = area;
  byId("chosen")?.setAttribute("d", data.map.paths[area]);
  drawDetail();
}

// The table of areas

const fold = (text) => text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
const searchable = areas.map(fold);

function listedRows() {
  const wanted = fold(byId("search").value.trim());
  const onlyHigh = byId("only-high").checked;
  const { all, row } = columns(view());
  const column = all.find(({ name }) => name === state.sort) ?? all[0];
  const key = state.sort === "Area" ? (x) => x.area : (x) => column.key(x) ?? -Number.MAX_VALUE;
  return [...areas.keys()]
    .filter((area) => searchable[area].includes(wanted))
    .map((area) => row(area))
    .filter((x) => !onlyHigh || isHigh(x.level))
    .sort((a, b) => (state.descending ? key(b) - key(a) : key(a) - key(b)));
}

function tableRow(x, all) {
  const name = html("button", {}, areas[x.area]);
  name.onclick = () => {
    choose(x.area);
    byId("map")?.dispatchEvent(new Event("reveal"));
    byId("detail").scrollIntoView();
  };
  return html("tr", {}, html("th", { scope: "row" }, name), ...all.map(({ text }) => html("td", {}, text(x))));
}

function drawHeader(names) {
  if (String([...byId("columns").children].map((header) => header.textContent)) !== String(names)) {
    byId("columns").replaceChildren(...names.map((name) => html("th", { scope: "col" }, html("button", {}, name))));
  }
  const sorted = names.includes(state.sort) ? state.sort : names[1];
  for (const header of byId("columns").children) {
    const name = header.textContent;
    if (name !== sorted) header.removeAttribute("aria-sort");
    else header.setAttribute("aria-sort", state.descending ? "descending" : "ascending");
    header.firstChild.onclick = () => {
      Object.assign(state, { sort: name, descending: sorted === name ? !state.descending : name !== "Area" });
      drawTable();
    };
  }
}

function drawTable(page = 0) {
  const { all } = columns(view());
  const listed = listedRows();
  const first = page * PAGE_ROWS;
  const shown = listed.slice(first, first + PAGE_ROWS);
  state.page = page;
  byId("table-title").textContent = `All areas: ${view().subject}`;
  drawHeader(["Area", ...all.map(({ name }) => name)]);
  byId("rows").replaceChildren(...shown.map((x) => tableRow(x, all)));
  byId("range").textContent = shown.length
    ? `${whole(first + 1)} to ${whole(first + shown.length)} of ${whole(listed.length)}`
    : "No area matches";
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_ROWS >= listed.length;
  byId("download").disabled = !listed.length;
}

// Text that a spreadsheet would run as a formula gets a leading apostrophe.
function csvField(value) {
  if (typeof value !== "string") return value ?? "";
  const inert = /^([\t\r]|\s*[=+\-@])/.test(value) && Number.isNaN(Number(value)) ? `'${value}` : value;
  return `"${inert.replaceAll('"', '""')}"`;
}

function download() {
  const { all } = columns(view());
  const when = view().isLasting ? {} : { Period: periodName(state.period) };
  if (state.measure === "change") when.Since = periodName(state.since);
  const rows = listedRows().map((x) =>
    Object.assign(
      { Area: areas[x.area], ...when, Outcome: outcomes[state.outcome] },
      strata.length > 1 ? { Stratum: strata[state.stratum] } : {},
      ...all.map(({ fields }) => fields(x)),
      labels.warning ? { Warning: labels.warning } : {},
    ),
  );
  const lines = [Object.keys(rows[0]), ...rows.map(Object.values)].map((row) => `${row.map(csvField).join(",")}\n`);
  const href = URL.createObjectURL(new Blob(["\ufeff", ...lines], { type: "text/csv" }));
  html("a", { href, download: "areas.csv" }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function setUpTable() {
  byId("search").oninput = byId("only-high").onchange = () => drawTable();
  byId("previous").onclick = () => drawTable(state.page - 1);
  byId("next").onclick = () => drawTable(state.page + 1);
  byId("download").onclick = download;
}

// The controls

// The same place in another year, or that year's last period if it is shorter. -1 if there is none.
function yearAway(years) {
  const wanted = Number(yearOf(state.period)) + years;
  const label = wanted + periods[state.period].slice(4);
  return periods.findLastIndex((other, period) => Number(yearOf(period)) === wanted && other <= label);
}

const steps = {
  earlier: () => state.period - 1,
  later: () => state.period + 1,
  "year-earlier": () => yearAway(-1),
  "year-later": () => yearAway(1),
};

function setUpPeriods() {
  for (const id of ["period", "since"]) {
    const options = periods.map((_, period) => new Option(periodName(period), period));
    const year = (first, k) => html("optgroup", { label: yearOf(first) }, ...options.slice(first, yearStarts[k + 1]));
    byId(id).append(...(isGrouped ? yearStarts.map(year) : options));
  }
  byId("since").onchange = (event) => update({ since: Number(event.target.value) });
  byId("period").onchange = byId("slider").oninput = (event) => update({ period: Number(event.target.value) });
  byId("slider").classList.toggle("long", periods.length > 24);
  byId("year-earlier").hidden = byId("year-later").hidden = !isGrouped;
  for (const [id, target] of Object.entries(steps)) byId(id).onclick = () => update({ period: target() });
}

function update(changes) {
  Object.assign(state, changes);
  // Only the layers are split by stratum, and a life expectancy not by age.
  if (state.stratum && !layers[state.measure]?.strata.includes(state.stratum)) {
    Object.assign(state, "stratum" in changes ? { measure: "standard" } : { stratum: 0 });
  }
  if (changes.measure === "excess") {
    const hasExcess = (period) => areas.some((_, area) => data[`excess${state.stratum}`][cell(area, period)] !== null);
    if (!hasExcess(state.period)) state.period = [...periods.keys()].find(hasExcess) ?? state.period;
  }
  byId("period").value = byId("slider").value = state.period;
  byId("slider").setAttribute("aria-valuetext", periodName(state.period));
  for (const [id, target] of Object.entries(steps)) byId(id).disabled = !(target() in periods);
  for (const id of ["outcome", "stratum", "since", "measure", "reference"]) byId(id).value = state[id];
  byId("since").parentNode.hidden = state.measure !== "change";
  byId("reference").parentNode.hidden = !["risk", "class", "change"].includes(state.measure);
  byId("about-view").textContent = view().about;
  byId("forecast").hidden = state.period < past || labels.setAside.includes(state.period);
  if (data.map) drawMap();
  drawDetail();
  drawTable();
}

byId("outcome").append(...outcomes.map((name, k) => new Option(name, k)));
byId("outcome").onchange = (event) => update({ outcome: Number(event.target.value) });
byId("stratum").append(...strata.map((name, k) => new Option(name, k)));
byId("stratum").parentNode.hidden = strata.length === 1;
byId("stratum").onchange = (event) => update({ stratum: Number(event.target.value) });
for (const link of document.querySelectorAll("a[data-outcome]")) {
  link.onclick = () => {
    byId("only-high").checked = true;
    byId("search").value = "";
    const { outcome, period, reference } = link.dataset;
    update({ outcome: Number(outcome), period: Number(period), reference, measure: "risk" });
  };
}
for (const id of ["measure", "reference"]) byId(id).onchange = (event) => update({ [id]: event.target.value });
byId("high-risk").ontoggle = (event) => update({ reference: event.target.open ? "risk" : "relative" });
addEventListener("scroll", hideTip);

setUpPeriods();
setUpTable();
if (data.map) setUpMap();
if (data.time) drawTrends();
update({});
choose(listedRows()[0].area);
byId("status").hidden = true;
byId("explorer").hidden = false;
