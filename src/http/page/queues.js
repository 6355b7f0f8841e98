// The table of queues: one row for each, with its other keys folded under it.

import { byId, chart, duration, element, key, number, onClick, plural, track, update } from "./draw.js";

/**
 * @typedef {"ready" | "active" | "delayed" | "dead"} JobState
 * @typedef {{name: string, state: JobState, jobs: number, held: number, oldest_ms: number | null}} Part
 * @typedef {object} Queue A figure is null where the queue's framework does not keep it.
 * @property {number} db
 * @property {string} name
 * @property {string | null} framework
 * @property {boolean} is_paused
 * @property {Record<JobState, number | null>} jobs
 * @property {number | null} oldest_ms
 * @property {number | null} waiters
 * @property {number | null} added
 * @property {number | null} removed
 * @property {Record<string, number>} limits
 * @property {string | null} dead_letter
 * @property {string[]} lists those to pause or purge
 * @property {Part[]} parts
 * @property {number} more_parts
 * @typedef {{id: string, title: string, read: (queue: Queue) => number | null,
 *            chart?: "level" | "rate"}} Column
 * @typedef {{value: number | null, points: number[]}} Figure
 */

export const STATE_TITLES = { ready: "Ready", active: "In progress", delayed: "Delayed", dead: "Dead" };

/** @type {(id: JobState) => Column} */
const jobsColumn = (id) => ({ id, title: STATE_TITLES[id], read: (queue) => queue.jobs[id] });

/** @type {Column[]} */
const COLUMNS = [
  { id: "oldest", title: "Oldest", read: (queue) => (queue.jobs.ready ? queue.oldest_ms : null) },
  { ...jobsColumn("ready"), chart: "level" },
  jobsColumn("active"),
  jobsColumn("delayed"),
  jobsColumn("dead"),
  { id: "waiters", title: "Waiters", read: (queue) => queue.waiters },
  { id: "in", title: "In/s", read: (queue) => queue.added, chart: "rate" },
  { id: "out", title: "Out/s", read: (queue) => queue.removed, chart: "rate" },
];
const HEADINGS = [{ id: "name", title: "Queue", chart: undefined }, ...COLUMNS];

const sort = { by: "name", isReversed: false };
/** @type {Set<string>} */
const unfolded = new Set();

/** @type {(queue: Queue) => string} */
export const address = ({ db, name }) => String(new URLSearchParams({ db: String(db), queue: name }));

/** The server knows ages to about a second. @type {(ms: number) => string} */
const age = (ms) => (ms < 1000 ? "<\u00a01\u00a0s" : duration(ms - (ms % 1000)));

/** @type {(queue: Queue) => string} */
function settings({ limits, dead_letter }) {
  const { lease_ms, max_deliveries, backoff_first_ms, backoff_most_ms, max_len } = limits;
  return [
    lease_ms && `lease ${duration(lease_ms)}`,
    backoff_most_ms && `backoff ${duration(backoff_first_ms)} to ${duration(backoff_most_ms)}`,
    dead_letter !== null && `dead after ${plural(max_deliveries, "delivery", "deliveries")}`,
    max_len && `at most ${plural(max_len, "job")}`,
  ].flatMap((it) => (it ? [it.replaceAll(" ", "\u00a0")] : [])).join(" · ");
}

/** @type {(queue: Queue, column: Column, seconds: number) => Figure} */
function measure(queue, { id, read, chart }, seconds) {
  const value = read(queue);
  if (value === null || !chart) return { value, points: [] };
  const points = track(`${id} ${address(queue)}`, value, seconds, chart === "rate");
  return { value: points.at(-1) ?? null, points };
}

/** @type {(queue: Queue, column: Column, figure: Figure) => Element} */
function cell(queue, column, { value, points }) {
  let text = value === null ? "–" : number(value);
  if (column.id === "oldest" && queue.jobs.ready) {
    // Jobs in a sorted set have no age, and may be older.
    const isPartial = queue.parts.some((it) => it.state === "ready" && it.jobs && it.oldest_ms === null);
    text = value === null ? "?" : isPartial ? `≥\u00a0${duration(value - (value % 1000))}` : age(value);
  }
  const tone = value ? (column.id === "dead" ? "alarm" : "") : "quiet";
  const attributes = { class: `${tone} ${column.chart ?? ""}`, "data-title": column.title };
  return element("td", attributes, text, column.chart ? chart(points) : null);
}

/** @type {(part: Part) => Element} */
function partRow({ name, state, jobs }) {
  const cells = COLUMNS.map(({ id, title, chart }) =>
    element("td", { class: !!chart && "charted", "data-title": title }, id === state && number(jobs)));
  return element("tr", { class: "part" }, element("th", {}, key(name)), ...cells);
}

/** @type {(queue: Queue, figures: Figure[], isAlone: boolean) => Element[]} */
function rows(queue, figures, isAlone) {
  const { name, db, framework, parts, more_parts } = queue;
  const isSpread = parts.some((it) => it.state === "ready" && it.name !== name);
  const folded = parts.filter((it) => isSpread || it.name !== name);
  const isOpen = isAlone || unfolded.has(address(queue));
  /** @type {(text: string, tone?: string) => Element} */
  const tag = (text, tone = "quiet") => element("span", { class: `tag ${tone}` }, text);
  const toggle = { "data-fold": address(queue), "aria-expanded": String(isOpen) };
  const count = plural(folded.length + more_parts, framework ? "key" : "list");
  const heading = element("th", {},
    element("a", { href: `#${address(queue)}` }, key(name)),
    db !== 0 && tag(`db ${db}`),
    framework && !name.startsWith(`${framework} `) ? tag(framework) : null,
    queue.is_paused && tag("paused", "warn"),
    element("div", {}, folded.length > 0 && !isAlone && element("button", toggle, count), settings(queue)));
  const row = element("tr", {}, heading, ...COLUMNS.map((it, at) => cell(queue, it, figures[at])));
  if (!isOpen) return [row];
  const order = Object.keys(STATE_TITLES);
  folded.sort((a, b) => order.indexOf(a.state) - order.indexOf(b.state) || byName(a, b));
  const more = element("tr", { class: "part" }, element("th", { colspan: "9" }, `and ${more_parts} more`));
  return [row, ...folded.map(partRow), ...(more_parts ? [more] : [])];
}

const collator = new Intl.Collator("en", { numeric: true });

/** @type {(a: {name: string}, b: {name: string}) => number} */
const byName = (a, b) => collator.compare(a.name, b.name);

/** @type {(queues: Queue[], seconds: number, isAlone: boolean) => void} */
export function drawQueues(queues, seconds, isAlone) {
  const all = queues.map((queue) => ({ queue, figures: COLUMNS.map((it) => measure(queue, it, seconds)) }));
  const at = COLUMNS.findIndex((it) => it.id === sort.by);
  all.sort((a, b) =>
    (b.figures[at]?.value ?? -1) - (a.figures[at]?.value ?? -1)
    || byName(a.queue, b.queue) || a.queue.db - b.queue.db);
  if (sort.isReversed) all.reverse();
  const direction = (sort.by === "name") === sort.isReversed ? "descending" : "ascending";
  const head = HEADINGS.map(({ id, title, chart }) =>
    element("th", { class: !!chart && "charted", "aria-sort": !isAlone && id === sort.by && direction },
      isAlone ? title : element("button", { "data-sort": id }, title)));
  update(byId("queues"),
    element("thead", {}, element("tr", {}, ...head)),
    element("tbody", {}, ...all.flatMap(({ queue, figures }) => rows(queue, figures, isAlone))));
}

/** @type {(redraw: () => void) => void} */
export function watchQueues(redraw) {
  const menu = /** @type {HTMLSelectElement} */ (byId("sort"));
  update(menu, ...HEADINGS.map(({ id, title }) =>
    element("option", { value: id }, `By ${id === "name" ? id : title.toLowerCase()}`)));
  /** @type {(by: string) => void} */
  const sortBy = (by) => {
    sort.isReversed = by === sort.by && !sort.isReversed;
    sort.by = menu.value = by;
    redraw();
  };
  menu.addEventListener("change", () => sortBy(menu.value));
  onClick("queues", "data-sort", sortBy);
  onClick("queues", "data-fold", (id) => {
    if (!unfolded.delete(id)) unfolded.add(id);
    redraw();
  });
}
