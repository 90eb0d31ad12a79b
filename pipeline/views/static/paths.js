// Turn paths into traces. Many paths share one trace, since Plotly slows with each trace it has.

const SIGMAS_95 = Math.sqrt(-2 * Math.log(0.05));
const DEGREE = Math.PI / 180;

/** Collects strokes, and gives one trace for each colour. */
class Strokes {
  constructor(line = {}, more = {}) {
    Object.assign(this, { line, more, byColour: new Map() });
  }

  add(colour, xs, ys, name = "", id = null) {
    if (!this.byColour.has(colour))
      this.byColour.set(colour, { x: [], y: [], text: [], customdata: [] });
    const trace = this.byColour.get(colour);
    for (let i = 0; i <= xs.length; i++) {
      trace.x.push(i < xs.length ? xs[i] : null);
      trace.y.push(i < xs.length ? ys[i] : null);
      trace.text.push(name);
      trace.customdata.push(id);
    }
  }

  traces() {
    return [...this.byColour].map(([color, points]) => ({
      mode: "lines",
      line: { ...this.line, color },
      hoverinfo: "skip",
      ...points,
      ...this.more,
    }));
  }
}

function faint(hex, opacity) {
  return `rgba(${[1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16))},${opacity})`;
}

const hover = (template) => ({ hoverinfo: undefined, hovertemplate: `${template}<extra></extra>` });

/** Labelled markers, each {x, y, colour, label, about, id, symbol, size}. */
function markers(points, { position = "top right", size = 9, symbol = "circle" } = {}) {
  const each = (name, otherwise) => points.map((point) => point[name] ?? otherwise);
  return {
    x: each("x"),
    y: each("y"),
    mode: "markers+text",
    text: each("label", "").map(escaped),
    textposition: each("position", position),
    textfont: { color: each("colour"), size: 12, shadow: "0 0 3px #000, 0 0 3px #000" },
    marker: {
      color: each("colour"),
      size: each("size", size),
      symbol: each("symbol", symbol),
      opacity: 1,
      line: { color: "#000", width: 1 },
    },
    hovertext: each("about", ""),
    hoverinfo: "text",
    customdata: each("id", null),
  };
}

/** Move each label to a side of its point where it is in view, and covers no other point or label. */
function uncrowded(points, panel, ranges) {
  const { clientWidth, clientHeight, layout } = panel.plot;
  const [xs, ys] = layout?.xaxis.range ? [layout.xaxis.range, layout.yaxis.range] : ranges;
  const pixel = ({ x, y }) => [
    (x * (clientWidth - 110)) / (xs[1] - xs[0]),
    (y * (clientHeight - 50)) / (ys[1] - ys[0]),
  ];
  const taken = points.map(pixel).map(([x, y]) => [x - 7, x + 7, y - 7, y + 7]);
  const [[left, bottom], [right, top]] = [0, 1].map((i) => pixel({ x: xs[i], y: ys[i] }));
  const inView = [left, right, bottom, top];
  const overlap = (a, b) =>
    Math.max(Math.min(a[1], b[1]) - Math.max(a[0], b[0]), 0) *
    Math.max(Math.min(a[3], b[3]) - Math.max(a[2], b[2]), 0);
  return points.map((point) => {
    if (!point.label) return point;
    const [x, y] = pixel(point),
      width = 7.5 * point.label.length;
    const choices = Object.entries({
      "top right": [x + 5, x + 5 + width, y + 5, y + 18],
      "bottom right": [x + 5, x + 5 + width, y - 18, y - 5],
      "top left": [x - 5 - width, x - 5, y + 5, y + 18],
      "bottom left": [x - 5 - width, x - 5, y - 18, y - 5],
    }).map(([position, box]) => ({
      position,
      box,
      cost: sum(taken.map((other) => overlap(box, other))) - overlap(box, inView),
    }));
    const best = choices.reduce((a, b) => (b.cost < a.cost - 1 ? b : a));
    taken.push(best.box);
    return { ...point, position: best.position };
  });
}

/** The ends of a bearing's line, as [east, north]. */
function ray(east, north, bearingDeg, length) {
  const angle = bearingDeg * DEGREE;
  return [
    [east, east + length * Math.sin(angle)],
    [north, north + length * Math.cos(angle)],
  ];
}

const scaled = (values, unit) => Array.from(values, (value) => value / unit);
const picked = (column, at, unit = 1) => at.map((i) => column[i] / unit);

/** The paths of {items, rows} that were under way at `now.from`, each with its recent rows. */
function trails(paths, now, trailS) {
  const result = [];
  for (const item of paths?.items ?? []) {
    const times = paths.rows.time_s,
      [start, stop] = item.span;
    if (times[start] > now.to || times[stop - 1] < now.from) continue;
    const span = between(times, Math.min(now.from, now.to - trailS), now.to, item.span);
    if (span[1] > span[0])
      result.push({ item, rows: paths.rows, at: spread(span, 120), head: span[1] - 1 });
  }
  return result;
}

/** The last frame that has nearly as many of the paths as any, and is `usable`. */
function lastBusyFrame(paths, clock, usable = () => true) {
  const counts = new Int32Array(clock.count);
  for (const { span } of paths?.items ?? []) {
    const [first, last] = [span[0], span[1] - 1].map((i) => clock.indexAt(paths.rows.time_s[i]));
    for (let i = first; i <= last; i++) counts[i]++;
  }
  const enough = 0.75 * extent(counts)[1];
  return counts.findLastIndex((count, i) => count >= enough && usable(i));
}
