// The interactive half of the report. Users' text reaches the page only as text nodes, never as markup.

const byId = (id) => document.getElementById(id);
const labels = JSON.parse(byId("labels").textContent);
const { areas, periods, outcomes, past } = labels;
const data = await unpack(byId("packed").textContent);

const PAGE_ROWS = 20;
const state = { area: 0, period: past - 1, outcome: 0, sort: "Relative risk", descending: true, page: 0 };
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
const fixed = (value) => (value === null ? "–" : value.toLocaleString("en", { minimumFractionDigits: 2 }));
const percent = (p) => (p >= 1 ? ">99.9%" : p <= 0 ? "<0.1%" : `${(100 * p).toFixed(1)}%`);
const range = (name, k, format = fixed) => `${format(data[`${name}Low`][k])} to ${format(data[`${name}High`][k])}`;
const estimate = (name, k, format = fixed) => `${format(data[name][k])} (${range(name, k, format)})`;
const periodName = (period) => periods[period] + (period >= past ? " (forecast)" : "");
const heading = (period = state.period) =>
  outcomes[state.outcome] + (periods.length > 1 ? `, ${periodName(period)}` : "");
const isHigh = (k) => data.class[k] === labels.classColours.length - 1;

function cases(k) {
  if (data.hidden?.[k]) return `<${labels.hideBelow}`;
  if (data.censored?.[k]) return data.least ? `${whole(data.least[k])} to ${whole(data.most[k])}` : "suppressed";
  return data.cases[k] === null ? "no count" : whole(data.cases[k]);
}

// `by` names the array that a column is sorted by; a column whose array is not in the file is dropped.
const columns = [
  { name: "Relative risk", by: "risk" },
  { name: "95% interval", by: "riskLow", text: (k) => range("risk", k) },
  { name: "Probability above 1", by: "p", text: (k) => percent(data.p[k]) },
  { name: "Level", by: "class", text: (k) => (isHigh(k) ? "high" : data.class[k] === 0 ? "low" : "unclear") },
  { name: "Rate per 100,000", by: "rate" },
  { name: "Cases", by: "cases", text: cases },
  { name: "Expected", by: "expected" },
  { name: "Cases / expected", by: "crude" },
]
  .filter(({ by }) => data[by])
  .map((column) => ({ text: (k) => fixed(data[column.by][k]), ...column }));

function facts(area, period = state.period) {
  const k = cell(area, period);
  const rows = columns.map(({ name, text }) => [name, text(k)]);
  if (data.predicted && data.predicted[k] !== null) rows.push(["Predicted cases", estimate("predicted", k, whole)]);
  if (byId("measure")?.value === "space") {
    const name = labels.odds ? "Spatial pattern (odds ratio)" : "Spatial pattern";
    rows.unshift([name, estimate("space", area * outcomes.length + state.outcome)]);
  }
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
function chart(name, cells, { title, dots = [], span = [], tip, now, pick }) {
  const [width, height, left, right, top, bottom] = [400, 230, 40, 12, 10, 26];
  const [low, median, high] = ["Low", "", "High"].map((end) => cells.map((k) => data[name + end][k]));
  const all = [1, ...span, ...low, ...high, ...dots.filter((dot) => dot !== null)];
  const ticks = axisTicks(Math.min(...all), Math.max(...all));
  const slot = (width - left - right) / periods.length;
  const x = (period) => left + slot * (period + 0.5);
  const y = (value) => top + ((height - top - bottom) * (ticks.at(-1) - value)) / (ticks.at(-1) - ticks[0]);
  const points = (values) => values.map((value, period) => `${x(period)},${y(value)}`);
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
    level(1, "one"),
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

function drawDetail() {
  const { area } = state;
  byId("detail-name").textContent = areas[area];
  byId("detail-values").replaceChildren(html("h3", {}, heading()), facts(area));
  const cells = periods.map((_, period) => cell(area, period));
  byId("detail-chart")?.replaceChildren(
    chart("risk", cells, {
      title: `Relative risk over time in ${areas[area]}`,
      dots: data.crude && cells.map((k) => data.crude[k]),
      tip: (period) => [areas[area], heading(period), facts(area, period)],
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

const limit = data.ticks.at(-1)[0];
const position = (ratio) => Math.min(1, Math.max(0, 0.5 + Math.log(ratio) / Math.log(limit) / 2));
const stops = labels.riskColours.map((hex) => [1, 3, 5].map((k) => parseInt(hex.slice(k, k + 2), 16)));

function ratioColour(ratio) {
  if (ratio === null) return labels.noData;
  const at = position(ratio) * (stops.length - 1);
  const k = Math.min(Math.floor(at), stops.length - 2);
  return `rgb(${stops[k].map((channel, c) => Math.round(channel + (at - k) * (stops[k + 1][c] - channel)))})`;
}

function drawMap() {
  const measure = byId("measure").value;
  const colour = measure === "class" ? (k) => labels.classColours[k] : ratioColour;
  const index = measure === "space" ? (area) => area * outcomes.length + state.outcome : (area) => cell(area);
  byId("shapes").childNodes.forEach((path, area) => path.setAttribute("fill", colour(data[measure][index(area)])));

  const share = 1 / labels.classColours.length;
  const [ramp, ticks] =
    measure === "class"
      ? [
          labels.classColours.map((hex, k) => `${hex} ${100 * k * share}% ${100 * (k + 1) * share}%`),
          labels.classEdges.map((label, k) => [k * share, label]),
        ]
      : [labels.riskColours, data.ticks.map(([value, label], k) => [position(value), { 0: "≤", 4: "≥" }[k], label])];
  const subject = measure === "space" ? `${outcomes[state.outcome]}, all periods` : heading();
  byId("legend").replaceChildren(
    html("div", { class: "ramp", style: `background: linear-gradient(to right, ${ramp})` }),
    html("div", { class: "ticks" }, ...ticks.map(([at, ...words]) => html("span", { style: `left: ${100 * at}%` }, words.join("")))),
    `${byId("measure").selectedOptions[0].text}: ${subject}${measure === "crude" ? ". Grey: no count" : ""}`,
  );
}

function setUpMap() {
  const { width, height, paths } = data.map;
  const map = byId("map");
  const areaOf = new Map(paths.map((d, area) => [byId("shapes").appendChild(svg("path", { d })), area]));
  const view = { x: width / 2, y: height / 2, zoom: 1 };
  let drag = null;

  function look(change) {
    Object.assign(view, change);
    view.zoom = Math.min(64, Math.max(1, view.zoom));
    const [w, h] = [width / view.zoom, height / view.zoom];
    view.x = Math.min(width - w / 2, Math.max(w / 2, view.x));
    view.y = Math.min(height - h / 2, Math.max(h / 2, view.y));
    map.setAttribute("viewBox", [view.x - 0.51 * w, view.y - 0.51 * h, 1.02 * w, 1.02 * h].join(" "));
    map.classList.toggle("zoomed", view.zoom > 1);
    byId("shapes").setAttribute("stroke-width", Math.min(0.5, (8 * view.zoom) / Math.sqrt(areas.length)));
    byId("zoom-out").disabled = byId("zoom-reset").disabled = view.zoom === 1;
  }

  map.onpointerdown = (event) => (drag = { from: event, x: view.x, y: view.y, moved: false });
  map.onpointermove = (event) => {
    if (drag && event.buttons && view.zoom > 1) {
      const [dx, dy] = [event.clientX - drag.from.clientX, event.clientY - drag.from.clientY];
      const scale = map.getScreenCTM().a;
      drag.moved ||= Math.hypot(dx, dy) > 4;
      if (drag.moved) look({ x: drag.x - dx / scale, y: drag.y - dy / scale });
      return hideTip();
    }
    const area = areaOf.get(event.target);
    byId("hovered").setAttribute("d", paths[area] ?? "");
    if (area === undefined) hideTip();
    else showTip(event, areas[area], heading(), facts(area));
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
    look({ x, y, zoom: 2 * view.zoom });
  };
  byId("zoom-in").onclick = () => look({ zoom: 2 * view.zoom });
  byId("zoom-out").onclick = () => look({ zoom: view.zoom / 2 });
  byId("zoom-reset").onclick = () => look({ zoom: 1 });
  byId("measure").onchange = () => update({});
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

function listedAreas() {
  const wanted = fold(byId("search").value.trim());
  const onlyHigh = byId("only-high").checked;
  const values = data[columns.find(({ name }) => name === state.sort)?.by];
  const key = values ? (area) => values[cell(area)] ?? -1 : (area) => area;
  return [...areas.keys()]
    .filter((area) => searchable[area].includes(wanted) && (!onlyHigh || isHigh(cell(area))))
    .sort((a, b) => (state.descending ? key(b) - key(a) : key(a) - key(b)));
}

function tableRow(area) {
  const name = html("button", {}, areas[area]);
  name.onclick = () => {
    choose(area);
    byId("map")?.dispatchEvent(new Event("reveal"));
    byId("detail").scrollIntoView();
  };
  return html("tr", {}, html("th", { scope: "row" }, name), ...columns.map(({ text }) => html("td", {}, text(cell(area)))));
}

function drawTable(page = 0) {
  const listed = listedAreas();
  const first = page * PAGE_ROWS;
  const shown = listed.slice(first, first + PAGE_ROWS);
  state.page = page;
  byId("table-title").textContent = `All areas: ${heading()}`;
  byId("rows").replaceChildren(...shown.map(tableRow));
  byId("range").textContent = shown.length
    ? `${whole(first + 1)} to ${whole(first + shown.length)} of ${whole(listed.length)}`
    : "No area matches";
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_ROWS >= listed.length;
  for (const header of byId("columns").children) {
    if (header.textContent !== state.sort) header.removeAttribute("aria-sort");
    else header.setAttribute("aria-sort", state.descending ? "descending" : "ascending");
  }
}

function setUpTable() {
  for (const name of ["Area", ...columns.map((column) => column.name)]) {
    const button = html("button", {}, name);
    button.onclick = () => {
      state.descending = state.sort === name ? !state.descending : name !== "Area";
      state.sort = name;
      drawTable();
    };
    byId("columns").append(html("th", { scope: "col" }, button));
  }
  byId("search").oninput = byId("only-high").onchange = () => drawTable();
  byId("previous").onclick = () => drawTable(state.page - 1);
  byId("next").onclick = () => drawTable(state.page + 1);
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
  const options = periods.map((_, period) => new Option(periodName(period), period));
  const year = (first, k) => html("optgroup", { label: yearOf(first) }, ...options.slice(first, yearStarts[k + 1]));
  byId("period").append(...(isGrouped ? yearStarts.map(year) : options));
  byId("period").onchange = byId("slider").oninput = (event) => update({ period: Number(event.target.value) });
  byId("slider").classList.toggle("long", periods.length > 24);
  byId("year-earlier").hidden = byId("year-later").hidden = !isGrouped;
  for (const [id, target] of Object.entries(steps)) byId(id).onclick = () => update({ period: target() });
}

function update(change) {
  Object.assign(state, change);
  byId("period").value = byId("slider").value = state.period;
  byId("slider").setAttribute("aria-valuetext", periodName(state.period));
  for (const [id, target] of Object.entries(steps)) byId(id).disabled = !(target() in periods);
  byId("outcome").value = state.outcome;
  byId("forecast").hidden = state.period < past;
  if (data.map) drawMap();
  drawDetail();
  drawTable();
}

byId("outcome").append(...outcomes.map((name, k) => new Option(name, k)));
byId("outcome").onchange = (event) => update({ outcome: Number(event.target.value) });
for (const link of document.querySelectorAll("a[data-outcome]")) {
  link.onclick = () => {
    byId("only-high").checked = true;
    byId("search").value = "";
    update({ outcome: Number(link.dataset.outcome), period: Number(link.dataset.period) });
  };
}
addEventListener("scroll", hideTip);

setUpPeriods();
setUpTable();
if (data.map) setUpMap();
if (data.time) drawTrends();
update({});
choose(listedAreas()[0]);
byId("status").hidden = true;
byId("explorer").hidden = false;
