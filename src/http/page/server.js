// The server's own figures, its shards and its group.

import { byId, chart, element, key, latest, number, track, update } from "./draw.js";

/**
 * @typedef {{is_in_use: boolean, commands: number, cpu_s: number, keys: number}} Shard
 * @typedef {{commands: number, clients: number, waiters: number, memory_bytes: number,
 *            max_memory_bytes: number, shards: Shard[]}} Server
 * @typedef {{address: string, role: string, is_up: boolean, lag: number | null}} Member
 * @typedef {{term: number, follows: string | null, members: Member[]}} Group
 */

/** @type {(bytes: number) => string} */
const size = (bytes) =>
  bytes < 2 ** 30 ? `${number(bytes / 2 ** 20)} MiB` : `${number(bytes / 2 ** 30)} GiB`;

/** @type {(share: number) => string} */
const percent = (share) => `${Math.round(share * 100)}%`;

/** @type {(heading: string, titles: string[], rows: Element[], charted?: string[]) => Element[]} */
function table(heading, titles, rows, charted = []) {
  const head = titles.map((it) => element("th", { class: charted.includes(it) && "charted" }, it));
  const parts = [element("thead", {}, element("tr", {}, ...head)), element("tbody", {}, ...rows)];
  return [element("h2", {}, heading), element("section", { class: "card" }, element("table", {}, ...parts))];
}

/** @type {(server: Server, seconds: number) => Element[]} */
function tiles({ commands, clients, waiters, memory_bytes, max_memory_bytes }, seconds) {
  /** @type {(title: string, value: number, isRate?: boolean, show?: typeof number) => Element} */
  const tile = (title, value, isRate = false, show = number) => {
    const points = track(title, value, seconds, isRate);
    const figure = element("b", {}, latest(points, show));
    return element("div", { class: isRate && "rate" }, element("span", { class: "quiet" }, title), figure, chart(points));
  };
  return [
    tile("Commands/s", commands, true),
    tile("Clients", clients),
    tile("Waiters", waiters),
    tile(max_memory_bytes ? `Memory, of ${size(max_memory_bytes)}` : "Memory", memory_bytes, false, size),
  ];
}

/** @type {(shards: Shard[], seconds: number) => Element[]} */
function shardTable(shards, seconds) {
  const rows = shards.map((shard, n) => {
    const commands = track(`commands ${n}`, shard.commands, seconds, true);
    const cpu = track(`cpu ${n}`, shard.cpu_s, seconds, true);
    return element("tr", { class: !shard.is_in_use && "quiet" },
      element("th", {}, String(n)),
      element("td", {}, shard.is_in_use ? "yes" : "no"),
      element("td", { class: "rate" }, latest(commands), chart(commands)),
      element("td", {}, latest(cpu, percent), chart(cpu)),
      element("td", {}, number(shard.keys)));
  });
  const heading = `Shards, ${shards.filter((it) => it.is_in_use).length} of ${shards.length} in use`;
  return table(heading, ["Shard", "In use", "Commands/s", "CPU", "Keys"], rows, ["Commands/s", "CPU"]);
}

/** @type {(group: Group, seconds: number) => Element[]} */
function groupTable({ term, members }, seconds) {
  const rows = members.map(({ address, role, is_up, lag }) => {
    const lags = lag === null ? [] : track(`lag ${address}`, lag, seconds);
    return element("tr", {},
      element("th", {}, key(address)),
      element("td", {}, role),
      element("td", { class: !is_up && "alarm" }, is_up ? "yes" : "no"),
      element("td", { class: Boolean(lag) && "warn" }, latest(lags), chart(lags)));
  });
  return table(`Group, term ${term}`, ["Member", "Role", "Up", "Entries behind"], rows, ["Entries behind"]);
}

/**
 * A user who may not run INFO gets neither.
 * @type {(server: Server | null, group: Group | null, seconds: number) => void}
 */
export function drawServer(server, group, seconds) {
  update(byId("server"), ...(server ? tiles(server, seconds) : []));
  update(byId("shards"), ...(server ? shardTable(server.shards, seconds) : []));
  update(byId("group"), ...(group ? groupTable(group, seconds) : []));
}
