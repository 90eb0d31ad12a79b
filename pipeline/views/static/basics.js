// Elements, numbers and columns. Users' text reaches the page only as text nodes, or escaped.

function el(tag, attributes = {}, ...children) {
  return dressed(document.createElement(tag), attributes, children);
}

function dressed(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat().filter((child) => child != null && child !== false));
  return node;
}

/** A sentence whose `commands` are set as code. */
const prose = (text) => text.split("`").map((piece, i) => (i % 2 ? el("code", {}, piece) : piece));

/** Plotly reads its labels as a kind of HTML. */
const escaped = (text) => String(text).replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);

/** Replace an element's children, unless they are the same: a live page keeps what is selected. */
function fill(parent, children) {
  const fresh = el("div", {}, children);
  if (fresh.innerHTML !== parent.innerHTML) parent.replaceChildren(...fresh.childNodes);
}

function checkbox(label, checked, onchange) {
  const input = el("input", { type: "checkbox", onchange });
  input.checked = checked;
  return Object.assign(el("label", {}, input, label), { input });
}

const known = Number.isFinite;
const fixed = (value, digits = 0) =>
  known(value) ? (+value.toFixed(digits) + 0).toFixed(digits).replace("-", "−") : "–";
const brief = (value, digits = 3) => (known(value) ? String(+value.toPrecision(digits)) : "–");
const whole = (value) => value.toLocaleString("en");
const counted = (n, noun) => `${whole(n)} ${noun}${n === 1 ? "" : "s"}`;
const metres = (m) =>
  Math.abs(m) < 1e3 ? `${brief(m)} m` : known(m) ? `${brief(m / 1e3)} km` : "–";
const utc = (unixS) => new Date(unixS * 1e3).toJSON()?.slice(0, 19).replace("T", " ") ?? "";
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const sum = (values) => values.reduce((a, b) => a + b, 0);
const indices = (start, stop) =>
  Array.from({ length: Math.max(stop - start, 0) }, (_, i) => start + i);

function duration(s) {
  if (s < 120) return `${brief(s)} s`;
  return s < 7200 ? `${brief(s / 60)} min` : `${brief(s / 3600)} h`;
}

/** The least and the greatest finite value of some arrays. */
function extent(...arrays) {
  let low = Infinity,
    high = -Infinity;
  for (const array of arrays) {
    for (const value of array) {
      if (known(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    }
  }
  return [low, high];
}

function quantile(values, share) {
  const sorted = Float64Array.from(values).filter(known).sort();
  return sorted[Math.round(share * (sorted.length - 1))];
}

/** The first index in `span` whose value is above `value` (or equal, with `orEqual`). */
function after(sorted, value, [low, high] = [0, sorted.length], orEqual = false) {
  while (low < high) {
    const middle = (low + high) >> 1;
    if (sorted[middle] > value || (orEqual && sorted[middle] === value)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The part of `span` whose times lie from `from` to `to`. */
const between = (times, from, to, span) => [after(times, from, span, true), after(times, to, span)];

/** At most `limit` indices, evenly spread over a span, the last included. */
function spread([start, stop], limit) {
  if (stop - start <= limit) return indices(start, stop);
  return indices(0, limit).map((i) => start + Math.round((i * (stop - 1 - start)) / (limit - 1)));
}

function bytesOf(base64) {
  const text = atob(base64),
    bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

/** Parse the page's data, turning packed columns into typed arrays. */
function parseData(json) {
  return JSON.parse(json, (_, value) => {
    if (!value?.float_bytes) return value;
    return new (value.float_bytes === 4 ? Float32Array : Float64Array)(
      bytesOf(value.base64).buffer,
    );
  });
}

/** A table that sorts by a column on a click. A column is {title, value, show, text}. */
class HtmlTable {
  constructor(onChoose) {
    Object.assign(this, { onChoose, order: null, root: el("div", { class: "scroll" }) });
    const act = (event) => {
      const { column, row } = event.target.closest("[data-column], [data-row]")?.dataset ?? {};
      if (row) this.onChoose(this.items[row]);
      if (!column) return;
      this.order = { column, sign: this.order?.column === column ? -this.order.sign : 1 };
      this.show(this.columns, this.items, this.isChosen);
    };
    this.root.addEventListener("click", act);
    this.root.addEventListener("keydown", (event) => event.key === "Enter" && act(event));
  }

  show(columns, items, isChosen) {
    Object.assign(this, { columns, items, isChosen });
    const by = columns.find((column) => column.title === this.order?.column);
    const rows = indices(0, items.length);
    if (by) {
      const keys = items.map(by.value).map((key) => (by.text || known(key) ? key : -Infinity));
      rows.sort((a, b) => this.order.sign * ((keys[a] > keys[b]) - (keys[a] < keys[b])));
    }
    const direction = this.order?.sign > 0 ? "ascending" : "descending";
    const heading = (c) =>
      el(
        "th",
        {
          class: c.text && "text",
          "data-column": c.title,
          tabindex: 0,
          "aria-sort": c === by && direction,
        },
        c.title,
      );
    const line = (i) =>
      el(
        "tr",
        { class: isChosen(items[i]) && "chosen", "data-row": i, tabindex: 0 },
        columns.map((c) =>
          el("td", { class: c.text && "text" }, c.show(c.value(items[i]), items[i])),
        ),
      );
    const head = el("thead", {}, el("tr", {}, columns.map(heading)));
    fill(this.root, el("table", {}, head, el("tbody", {}, rows.map(line))));
  }
}

const swatch = (colour) => el("span", { class: "swatch", style: `background:${colour}` });
