// A queue's own page: its jobs, and the actions on it.

import { byId, duration, element, key, onClick, plural, update } from "./draw.js";
import { STATE_TITLES, address } from "./queues.js";

/**
 * @typedef {import("./queues.js").Queue} Queue
 * @typedef {(path: string, method?: string) => Promise<any>} Ask
 * @typedef {{title: string, queue: string, state: string}} View what to ask the server for
 * @typedef {{element: string, deliveries?: number, left_ms?: number | null, list?: string | null}} Job
 * @typedef {object} Action
 * @property {string} title
 * @property {(queue: Queue) => boolean} applies
 * @property {(queue: Queue) => string} consequence
 * @property {(count: number) => string} outcome
 */

/** @type {Record<string, Action>} */
const ACTIONS = {
  pause: {
    title: "Pause",
    applies: (queue) => !queue.is_paused,
    consequence: () => "Workers get no more jobs from it until it is resumed. Pushes go on.",
    outcome: () => "Paused.",
  },
  resume: {
    title: "Resume",
    applies: (queue) => queue.is_paused,
    consequence: () => "Workers get its jobs again.",
    outcome: () => "Resumed.",
  },
  redrive: {
    title: "Redrive",
    applies: (queue) => queue.dead_letter !== null,
    consequence: ({ jobs, dead_letter }) =>
      `All that is in ${dead_letter}, now ${plural(jobs.dead ?? 0, "job")}, returns to the queue.`,
    outcome: (count) => `${plural(count, "job")} returned to the queue.`,
  },
  purge: {
    title: "Purge",
    applies: () => true,
    consequence: ({ jobs: { ready, delayed } }) =>
      `Its ready${delayed === null ? "" : " and delayed"} jobs, now ` +
      `${plural((ready ?? 0) + (delayed ?? 0), "job")}, are deleted for good.`,
    outcome: (count) => `${plural(count, "job")} deleted.`,
  },
};

/** @type {Ask} */
let ask;
/** @type {Queue | undefined} */
let current;
/** The jobs on show. They are read when asked for, not polled. @type {{view: View} | undefined} */
let listing;

/** @type {(queue: Queue) => View[]} */
function viewsOf({ name, framework, parts, limits, dead_letter, jobs }) {
  const own = [
    { title: STATE_TITLES.ready, state: "ready", exists: !framework || parts.some((it) => it.name === name) },
    { title: "Leased", state: "leased", exists: limits.lease_ms || parts.some((it) => it.held) },
    { title: STATE_TITLES.delayed, state: "delayed", exists: !framework || (jobs.delayed && !parts.some((it) => it.state === "delayed")) },
    { title: STATE_TITLES.dead, state: "dead", exists: dead_letter !== null },
  ];
  // QUEUE.JOBS knows nothing of a framework's other keys, or of jobs that workers have on no lease.
  const others = parts.filter((it) => it.name !== name && it.name !== dead_letter && it.jobs > it.held);
  return [
    ...own.filter((it) => it.exists).map(({ title, state }) => ({ title, state, queue: name })),
    ...others.map((it) => ({ title: it.name, queue: it.name, state: it.oldest_ms === null ? "sorted" : "ready" })),
  ];
}

/** @type {(fields: any[], view: View) => Element} */
function jobRow(fields, view) {
  const pairs = fields.flatMap((name, at) => (at % 2 ? [] : [[name, fields[at + 1]]]));
  const job = /** @type {Job} */ (Object.fromEntries(pairs));
  const facts = [
    job.deliveries && plural(job.deliveries, "delivery", "deliveries"),
    typeof job.left_ms === "number" && `${duration(job.left_ms)} left`,
    view.state === "leased" && `in ${job.list}`,
  ];
  return element("div", {}, key(job.element), element("span", { class: "quiet" }, facts.filter(Boolean).join(" · ")));
}

/** @type {(view: View, cursor?: string) => Promise<void>} */
async function list(view, cursor = "0") {
  const asked = (listing = { view });
  const query = new URLSearchParams({ db: String(current?.db), queue: view.queue, state: view.state, cursor });
  update(byId("jobs"), element("p", { class: "quiet" }, "Reading…"));
  drawControls();
  let shown;
  try {
    /** @type {[string, any[][]]} */
    const [next, jobs] = await ask(`jobs?${query}`);
    shown = jobs.map((job) => jobRow(job, view));
    if (next !== "0") shown.push(element("p", {}, element("button", { "data-cursor": next }, "Next page")));
    if (!shown.length) shown.push(element("p", { class: "quiet" }, "No jobs."));
  } catch (error) {
    shown = [element("p", { class: "alarm" }, /** @type {Error} */ (error).message)];
  }
  if (listing === asked) update(byId("jobs"), ...shown);
}

/** @type {(action: Action, queue: Queue) => Promise<boolean>} */
function isConfirmed({ title, consequence }, queue) {
  const dialog = /** @type {HTMLDialogElement} */ (byId("confirmation"));
  update(byId("question"), `${title} `, key(queue.name), queue.db ? ` in database ${queue.db}?` : "?");
  update(byId("consequence"), consequence(queue));
  update(byId("confirm"), title);
  byId("confirm").className = title === ACTIONS.purge.title ? "alarm" : "";
  dialog.returnValue = "no";
  dialog.showModal();
  return new Promise((resolve) =>
    dialog.addEventListener("close", () => resolve(dialog.returnValue === "yes"), { once: true }));
}

/** @type {(id: string) => Promise<void>} */
async function act(id) {
  const [action, queue] = [ACTIONS[id], current];
  if (!queue || !(await isConfirmed(action, queue))) return;
  const lists = id === "redrive" ? [queue.name] : queue.lists;
  const query = new URLSearchParams([["db", String(queue.db)], ...lists.map((it) => ["queue", it])]);
  /** @type {(text: string, tone: string) => void} */
  const report = (text, tone) => {
    if (current && address(current) === address(queue)) update(byId("outcome"), element("span", { class: tone }, text));
  };
  report("Working…", "quiet");
  try {
    /** @type {(number | string)[]} */
    const replies = await ask(`actions/${id}?${query}`, "POST");
    report(action.outcome(replies.map((it) => Number(it) || 0).reduce((a, b) => a + b)), "flow");
  } catch (error) {
    report(`${action.title} failed: ${/** @type {Error} */ (error).message}`, "alarm");
  }
  if (listing) list(listing.view);
}

function drawControls() {
  const queue = current;
  if (!queue) return;
  const buttons = Object.entries(ACTIONS).filter(([, it]) => it.applies(queue)).map(([id, { title }]) =>
    element("button", { "data-action": id, class: id === "purge" && "alarm" }, title));
  const advice = element("span", { class: "quiet" }, `To change these jobs, use ${queue.framework}'s own tools.`);
  update(byId("actions"), ...(queue.lists.length ? buttons : [advice]));
  update(byId("views"), ...viewsOf(queue).map((view) => {
    const isShown = JSON.stringify(view) === JSON.stringify(listing?.view);
    return element("button", { "data-view": JSON.stringify(view), "aria-pressed": String(isShown) },
      view.queue === queue.name ? view.title : key(view.title));
  }));
}

/** Without a queue, the page is emptied. @type {(queue: Queue | undefined, hasActions: boolean) => void} */
export function drawJobs(queue, hasActions) {
  if (!queue || !current || address(queue) !== address(current)) {
    listing = undefined;
    for (const id of ["actions", "outcome", "views", "jobs"]) update(byId(id));
  }
  current = queue;
  if (!queue) return;
  if (!hasActions) {
    const advice = "To see jobs and act on them here, start the server with --http-actions yes.";
    return update(byId("actions"), element("span", { class: "quiet" }, advice));
  }
  /** @type {Record<string, number | null>} */
  const counts = { ...queue.jobs, leased: queue.jobs.active };
  const views = viewsOf(queue);
  const first = views.find((it) => it.queue !== queue.name || counts[it.state]) ?? views[0];
  if (!listing && first) list(first);
  else drawControls();
}

/** @type {(asker: Ask) => void} */
export function watchJobs(asker) {
  ask = asker;
  onClick("actions", "data-action", act);
  onClick("views", "data-view", (view) => list(JSON.parse(view)));
  onClick("jobs", "data-cursor", (cursor) => listing && list(listing.view, cursor));
}
