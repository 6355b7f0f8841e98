// Polls the metrics and draws them. Key names only ever reach the page as text nodes.

const POLL_MS = 1000;
const POINTS = 60;
const SVG = "http://www.w3.org/2000/svg";

/**
 * @typedef {Map<string, Map<string, number>>} Metrics values by metric, then by labels
 * @typedef {{title: string, metric: string, rate?: boolean, tone?: string,
 *            show?: (value: number) => string}} Column
 * @typedef {{id: string, heading: string, columns: Column[], name: (labels: string, metrics: Metrics) => string,
 *            clock?: string}} Table `clock` is the metric that dates the table's figures
 * @typedef {{total: number, seconds: number, points: number[]}} Series
 */

/** @type {(value: number) => string} */
const number = (value) =>
  value.toLocaleString("en", value < 1e5
    ? { maximumFractionDigits: value < 10 ? 1 : 0 }
    : { notation: "compact", maximumSignificantDigits: 3 });
/** @type {(value: number) => string} */
const percent = (value) => `${Math.round(value * 100)}%`;
/** @type {(value: number) => string} */
const mebibytes = (value) => `${number(value / 2 ** 20)} MiB`;

/** @type {(labels: string, name: string) => string} */
function label(labels, name) {
  const pairs = [...labels.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/gs)];
  return pairs.find((pair) => pair[1] === name)?.[2].replace(/\\(.)/g, "$1") ?? "";
}

/** @type {Table[]} */
const TABLES = [
  {
    id: "server",
    heading: "Host",
    name: () => location.host,
    columns: [
      { title: "Commands/s", metric: "commands_processed_total", rate: true, tone: "flow" },
      { title: "Clients", metric: "connected_clients" },
      { title: "Waiters", metric: "blocked_clients" },
      { title: "Memory", metric: "memory_used_bytes", show: mebibytes },
    ],
  },
  {
    id: "group",
    heading: "Member",
    name(labels, metrics) {
      const member = label(labels, "member");
      const roles = [...(metrics.get("group_member_role") ?? [])];
      const [held = ""] = roles.find(([it, has]) => has && label(it, "member") === member) ?? [];
      return `${member} ${label(held, "role")}`;
    },
    columns: [
      { title: "Up", metric: "group_member_up", show: (value) => (value ? "yes" : "no") },
      { title: "Entries behind", metric: "group_member_lag_entries", tone: "alarm" },
    ],
  },
  {
    id: "queues",
    heading: "Queue",
    clock: "survey_time_seconds",
    name(labels) {
      const db = label(labels, "db");
      return label(labels, "queue") + (db === "0" ? "" : ` (db ${db})`);
    },
    columns: [
      { title: "Depth", metric: "queue_ready" },
      { title: "In/s", metric: "queue_added_total", rate: true, tone: "flow" },
      { title: "Out/s", metric: "queue_removed_total", rate: true, tone: "flow" },
      { title: "Waiters", metric: "queue_waiters" },
      { title: "Leased", metric: "queue_leased" },
      { title: "Delayed", metric: "queue_delayed" },
      { title: "Dead", metric: "queue_dead_total", tone: "alarm" },
    ],
  },
  {
    id: "shards",
    heading: "Shard",
    name: (labels) => label(labels, "shard"),
    columns: [
      { title: "In use", metric: "shard_in_use", show: (value) => (value ? "yes" : "no") },
      { title: "Commands/s", metric: "shard_commands_total", rate: true, tone: "flow" },
      { title: "CPU", metric: "shard_cpu_seconds_total", rate: true, show: percent },
      { title: "Keys", metric: "shard_keys" },
    ],
  },
];

/** @type {Map<string, Series>} */
let charted = new Map();

/** @type {(text: string) => Metrics} */
function parse(text) {
  /** @type {Metrics} */
  const metrics = new Map();
  for (const line of text.split("\n")) {
    const [, name, labels, value] = /^shuntd_(\w+)(.*) (\S+)$/s.exec(line) ?? [];
    if (name) metrics.set(name, (metrics.get(name) ?? new Map()).set(labels, Number(value)));
  }
  return metrics;
}

/** @type {(old: Series | undefined, total: number, seconds: number, rate?: boolean) => Series} */
function extend(old, total, seconds, rate) {
  if (!old) return { total, seconds, points: rate ? [] : [total] };
  if (seconds <= old.seconds) return old;
  const point = rate ? Math.max(0, total - old.total) / (seconds - old.seconds) : total;
  return { total, seconds, points: [...old.points, point].slice(-POINTS) };
}

/** @type {(tag: string, ...children: (Node | string)[]) => HTMLElement} */
function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** @type {(id: string) => HTMLElement} */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {(points: number[]) => SVGElement} */
function chart(points) {
  const top = Math.max(...points) || 1;
  const last = Math.max(points.length - 1, 1);
  const line = document.createElementNS(SVG, "polyline");
  line.setAttribute("points", points.map((y, x) => `${x / last},${1 - y / top}`).join(" "));
  const svg = document.createElementNS(SVG, "svg");
  svg.setAttribute("viewBox", "0 0 1 1");
  svg.setAttribute("preserveAspectRatio", "none");
  svg.append(line);
  return svg;
}

/** @type {(column: Column, points: number[]) => HTMLElement} */
function cell({ show = number, tone = "" }, points) {
  const latest = points.at(-1);
  const made = element("td", latest === undefined ? "–" : show(latest), chart(points));
  made.className = points.some(Boolean) ? tone : "idle";
  return made;
}

/** @type {(table: Table, metrics: Metrics, next: Map<string, Series>) => void} */
function draw({ id, heading, columns, name, clock }, metrics, next) {
  const seconds = metrics.get(clock ?? "")?.get("") ?? performance.now() / 1000;
  const rows = [...(metrics.get(columns[0].metric)?.keys() ?? [])].map((labels) => {
    const cells = columns.map((column) => {
      const key = column.metric + labels;
      const total = metrics.get(column.metric)?.get(labels) ?? 0;
      const series = extend(charted.get(key), total, seconds, column.rate);
      next.set(key, series);
      return cell(column, series.points);
    });
    return element("tr", element("th", name(labels, metrics)), ...cells);
  });
  const titles = [heading, ...columns.map((column) => column.title)];
  const head = element("tr", ...titles.map((title) => element("th", title)));
  byId(id).replaceChildren(element("thead", head), element("tbody", ...rows));
}

/** @type {(metrics: Metrics) => void} */
function drawAll(metrics) {
  /** @type {Map<string, Series>} */
  const next = new Map();
  for (const table of TABLES) draw(table, metrics, next);
  charted = next;
  byId("empty").hidden = metrics.has("queue_ready");
  const [build = ""] = metrics.get("build_info")?.keys() ?? [];
  byId("membership").hidden = !metrics.has("group_term");
  byId("term").textContent = String(metrics.get("group_term")?.get(""));
  const service = metrics.get("group_available")?.get("") === 0 ? "no leader" : "live";
  const state = metrics.get("loading")?.get("") ? "loading" : service;
  byId("status").textContent = `${label(build, "version")} · ${label(build, "io")} · ${state}`;
}

async function poll() {
  try {
    // Unlike the page's own URL, this never holds a password, which fetch would refuse.
    const response = await fetch(new URL("metrics", location.origin + location.pathname));
    if (!response.ok) throw new Error(response.statusText);
    drawAll(parse(await response.text()));
    byId("status").className = "";
  } catch (error) {
    byId("status").textContent = `no contact, so these figures are old (${error})`;
    byId("status").className = "lost";
  }
  setTimeout(poll, POLL_MS);
}

poll();
