// Numbers, charts and elements. Names and jobs only ever reach the page as text nodes.

const POINTS = 60;
const FORGET_AFTER_MS = 120_000;
const SVG = "http://www.w3.org/2000/svg";

/**
 * @typedef {Node | string | false | null} Child
 * @typedef {Record<string, string | boolean>} Attributes those that are false are left out
 * @typedef {{value: number, seconds: number, points: number[], usedAt: number}} Series
 */

/** @type {(value: number) => string} */
export const number = (value) =>
  value.toLocaleString("en", value < 1e6
    ? { maximumFractionDigits: value < 10 ? 1 : 0 }
    : { notation: "compact", maximumSignificantDigits: 3 });

/** @type {(count: number, one: string, many?: string) => string} */
export const plural = (count, one, many = `${one}s`) =>
  `${count.toLocaleString("en")} ${count === 1 ? one : many}`;

/** @type {(ms: number) => string} */
export function duration(ms) {
  /** @type {[number, string][]} */
  const units = [[86_400_000, "d"], [3_600_000, "h"], [60_000, "min"], [1000, "s"], [1, "ms"]];
  const [size, name] = units.find(([size]) => ms >= size) ?? [1000, "s"];
  return `${number(ms / size)}\u00a0${name}`;
}

/** @type {(id: string) => HTMLElement} */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {(made: Element, attributes: Attributes, children: Child[]) => Element} */
function fill(made, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== false) made.setAttribute(name, String(value));
  }
  for (const child of children) if (child) made.append(child);
  return made;
}

/** @type {(tag: string, attributes?: Attributes, ...children: Child[]) => Element} */
export const element = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

/** @type {(name: string) => Element} */
export const key = (name) => element("span", { class: "key" }, name === "" ? '""' : name);

/**
 * Gives an element these children. Nodes that can stay do, and so do the focus, a selection and a
 * click that has begun.
 * @type {(parent: Element, ...children: Child[]) => void}
 */
export function update(parent, ...children) {
  const wanted = [...element("div", {}, ...children).childNodes];
  wanted.forEach((node, at) => {
    const old = parent.childNodes[at];
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (old instanceof Element && node instanceof Element && old.tagName === node.tagName) {
      for (const { name } of [...old.attributes]) if (!node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes) old.setAttribute(name, value);
      update(old, ...node.childNodes);
    } else old.replaceWith(node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild?.remove();
}

/** @type {(id: string, name: string, handle: (value: string) => void) => void} */
export function onClick(id, name, handle) {
  byId(id).addEventListener("click", ({ target }) => {
    const value = target instanceof Element && target.closest(`[${name}]`)?.getAttribute(name);
    if (typeof value === "string") handle(value);
  });
}

/** @type {Map<string, Series>} */
const history = new Map();

/**
 * Notes a figure, and gives its last points. Those of a `rate` are its growth a second.
 * @type {(id: string, value: number, seconds: number, isRate?: boolean) => number[]}
 */
export function track(id, value, seconds, isRate) {
  const old = history.get(id);
  let series = old ?? { value, seconds, points: isRate ? [] : [value] };
  if (old && seconds > old.seconds) {
    const point = isRate ? Math.max(0, value - old.value) / (seconds - old.seconds) : value;
    series = { value, seconds, points: [...old.points, point].slice(-POINTS) };
  }
  history.set(id, { ...series, usedAt: performance.now() });
  return series.points;
}

export function forgetUnused() {
  for (const [id, { usedAt }] of history) {
    if (performance.now() - usedAt > FORGET_AFTER_MS) history.delete(id);
  }
}

/** @type {(points: number[]) => Element} */
export function chart(points) {
  const top = Math.max(...points) || 1;
  const last = Math.max(points.length - 1, 1);
  const line = { points: points.map((y, x) => `${x / last},${1 - y / top}`).join(" ") };
  const frame = { viewBox: "0 0 1 1", preserveAspectRatio: "none", class: !points.some(Boolean) && "idle" };
  const [svg, polyline] = ["svg", "polyline"].map((tag) => document.createElementNS(SVG, tag));
  return fill(svg, frame, [fill(polyline, line, [])]);
}

/** @type {(points: number[], show?: (value: number) => string) => string} */
export const latest = (points, show = number) => (points.length ? show(points[points.length - 1]) : "–");
