// Polls the server, and draws either all its queues or, as the URL's fragment says, one of them.

import { byId, duration, element, forgetUnused, plural, update } from "./draw.js";
import { drawJobs, watchJobs } from "./jobs.js";
import { drawQueues, watchQueues } from "./queues.js";
import { drawServer } from "./server.js";

const POLL_MS = 1000;
/** A server that is silent for this long counts as lost. Commands may take longer. */
const POLL_PATIENCE_MS = 6000;
/** Figures that are older than this say so. */
const FRESH_S = 5;

/**
 * @typedef {object} State
 * @property {string} version
 * @property {string} io
 * @property {boolean} has_actions
 * @property {[title: string, effect: string][]} troubles
 * @property {number} survey_s
 * @property {number | null} survey_age_s
 * @property {import("./queues.js").Queue[]} queues
 * @property {number} left_out queues that fit the filter and are not among those
 * @property {number} unlisted about how many more no filter can find
 * @property {import("./server.js").Server | null} server
 * @property {import("./server.js").Group | null} group
 */

const filter = /** @type {HTMLInputElement} */ (byId("filter"));

/** The last answer, with its query and when it came. @type {{state: State, query: string, at: Date} | undefined} */
let last;
/** Why the last poll failed, if it did. */
let loss = "";

/** @type {(path: string, method?: string, signal?: AbortSignal) => Promise<any>} */
async function ask(path, method = "GET", signal = undefined) {
  // Unlike the page's own URL, this never holds a password, which fetch would refuse.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, { method, signal, headers: { "X-Shuntd": "1" } });
  if (!response.ok) throw new Error((await response.text()).trim().slice(0, 300) || response.statusText);
  return response.json();
}

const chosenQueue = () => new URLSearchParams(location.hash.slice(1)).get("queue");

const query = () =>
  String(new URLSearchParams(chosenQueue() === null ? { filter: filter.value } : location.hash.slice(1)));

/** @type {(state: State, isDetail: boolean) => Element[]} */
function notes({ queues, left_out, unlisted, survey_age_s, group }, isDetail) {
  const none = isDetail ? "There is no such queue now." : filter.value ? "No queue fits the filter." : "No queues yet.";
  const more = `${unlisted ? "About " : ""}${plural(left_out + unlisted, "less busy queue is", "less busy queues are")}`;
  const texts = [
    survey_age_s === null ? "The queues have not been counted yet." : !queues.length && !left_out && none,
    !isDetail && left_out + unlisted > 0 && `${more} left out. Filter by name, or raise http-max-queues.`,
    survey_age_s !== null && survey_age_s > FRESH_S && `These figures are ${duration(survey_age_s * 1000)} old.`,
    group?.follows && `This member follows ${group.follows}, and only the leader knows waiters and rates.`,
  ];
  return texts.flatMap((text) => (text ? [element("p", {}, text)] : []));
}

function drawTroubles() {
  const since = last ? ` The figures are from ${last.at.toLocaleTimeString()}.` : "";
  const troubles = loss ? [["No connection", `The server does not answer (${loss}).${since}`]] : last?.state.troubles ?? [];
  update(byId("banners"), ...troubles.map(([title, effect]) =>
    element("p", {}, element("strong", {}, `${title}. `), effect)));
  const status = troubles[0]?.[0].toLowerCase();
  update(byId("status"), status ?? (last ? "live" : "connecting"));
  byId("status").className = status ? "alarm" : "flow";
  document.title = status ? `shuntd: ${status}` : "shuntd";
  document.body.classList.toggle("is-lost", loss !== "");
}

function draw() {
  drawTroubles();
  if (last?.query !== query()) return;
  const { state, at } = last;
  const isDetail = chosenQueue() !== null;
  document.body.classList.toggle("is-detail", isDetail);
  update(byId("title"), chosenQueue());
  update(byId("build"), `${location.host} · ${state.version} · ${state.io}`);
  drawServer(state.server, state.group, at.getTime() / 1000);
  drawQueues(state.queues, state.survey_s, isDetail);
  update(byId("notes"), ...notes(state, isDetail));
  drawJobs(isDetail ? state.queues[0] : undefined, state.has_actions);
  forgetUnused();
}

async function refresh() {
  const asked = query();
  try {
    const state = await ask(`state?${asked}`, "GET", AbortSignal.timeout(POLL_PATIENCE_MS));
    if (asked === query()) last = { state, query: asked, at: new Date() };
    loss = "";
  } catch (error) {
    loss = /** @type {Error} */ (error).message;
  }
  draw();
}

async function poll() {
  // The server looks through its keys only when it is asked, so a hidden tab costs it nothing.
  if (!document.hidden) await refresh();
  setTimeout(poll, POLL_MS);
}

watchQueues(draw);
watchJobs(ask);
filter.addEventListener("input", refresh);
addEventListener("hashchange", refresh);
poll();
