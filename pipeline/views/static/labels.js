// Place labels so that none covers another, or a symbol. One that has no room is left out.

const LINE_PIXELS = 14;
const MAX_LABEL_LETTERS = 32;
const LABEL_GAPS = [2, 18, 38]; // from the symbol; beyond the first, a line leads to the label
const PLACE_ROOM = 6; // kept clear around a town or airport, so that the map does not fill up
const TOWN_SPACING = 70; // pixels, so that a city's suburbs leave some room for the country
const FONTS = {
  city: [12, 500],
  town: [11, 400],
  airport: [10, 600],
  site: [11.5, 500],
  truth: [11, 400],
  detail: [11, 400],
  target: [12, 700],
};
/** The sides of a symbol, in order of preference. */
const SIDES = [
  [1, 0],
  [-1, 0],
  [1, -1],
  [1, 1],
  [-1, -1],
  [-1, 1],
  [0, -1],
  [0, 1],
];

const ruler = document.createElement("canvas").getContext("2d");
const textWidths = new Map();
const fontOf = (kind, line) => FONTS[line ? "detail" : kind];
const shortened = (text) =>
  text.length > MAX_LABEL_LETTERS ? `${text.slice(0, MAX_LABEL_LETTERS - 1)}…` : text;

function textWidth(text, [size, weight]) {
  const key = `${size} ${weight} ${text}`;
  if (textWidths.size > 1e4) textWidths.clear();
  if (!textWidths.has(key)) {
    ruler.font = `${weight} ${size}px ${getComputedStyle(document.body).fontFamily}`;
    textWidths.set(key, ruler.measureText(text).width);
  }
  return textWidths.get(key);
}

/** Boxes are [left, top, right, bottom]. */
const boxAround = ([left, top], radius) => [
  left - radius,
  top - radius,
  left + radius,
  top + radius,
];
const grown = (box, by) => box.map((edge, i) => edge + (i < 2 ? -by : by));
const overlaps = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];

/** The room that is left in one drawing of a view. `spared` is taken only for want of other. */
class LabelLayout {
  constructor(view, taken, spared) {
    Object.assign(this, { view, taken, spared, towns: [] });
  }

  isFree(box, room = 0) {
    const wide = grown(box, room);
    const inside = this.view.holds(box.slice(0, 2), 1) && this.view.holds(box.slice(2), 1);
    return inside && !this.taken.some((other) => overlaps(wide, other));
  }

  /** The first free {box, side, gap} for a mark's lines of text. */
  find(mark, lines, sides, gaps, room, spared = []) {
    const width = 4 + Math.max(...lines.map((text, i) => textWidth(text, fontOf(mark.kind, i))));
    const size = [width, 2 + LINE_PIXELS * lines.length];
    for (const gap of gaps) {
      for (const side of sides) {
        const reach = SYMBOLS[mark.symbol].radius + gap;
        const corner = mark.at.map((at, i) => at + side[i] * reach + ((side[i] - 1) * size[i]) / 2);
        const box = [...corner, corner[0] + size[0], corner[1] + size[1]];
        if (this.isFree(box, room) && !spared.some((other) => overlaps(box, other)))
          return { box, side, gap, lines };
      }
    }
    return null;
  }

  /** A label for a mark that is drawn in any case: whole if it fits, and else its first line. */
  label(mark, lastSide) {
    const lines = mark.label.map(shortened),
      [sin, cos] = [Math.sin(mark.angle * DEGREE), Math.cos(mark.angle * DEGREE)];
    const onTrail = (side) => (side[1] * cos - side[0] * sin) / Math.hypot(...side) > 0.6;
    const rank = (side) => (onTrail(side) ? 2 : side === lastSide ? 0 : 1);
    const sides = SIDES.toSorted((a, b) => rank(a) - rank(b));
    const found =
      this.find(mark, lines, sides, LABEL_GAPS.slice(0, 1), 1, this.spared) ??
      this.find(mark, lines, sides, LABEL_GAPS, 1) ??
      (lines.length > 1 ? this.find(mark, lines.slice(0, 1), sides, LABEL_GAPS, 1) : null);
    if (found) this.taken.push(found.box);
    return found;
  }

  /** The label of a place, which is drawn only if both its symbol and its name have room. */
  place(mark) {
    const symbol = boxAround(mark.at, SYMBOLS[mark.symbol].radius);
    const town = mark.kind !== "airport",
      near = ([left, top]) => Math.hypot(left - mark.at[0], top - mark.at[1]) < TOWN_SPACING;
    if ((town && this.towns.some(near)) || !this.isFree(symbol, PLACE_ROOM / 3)) return null;
    const found = this.find(mark, mark.label.map(shortened), SIDES, [2], PLACE_ROOM);
    if (found) this.taken.push(symbol, found.box);
    if (found && town) this.towns.push(mark.at);
    return found;
  }

  /** Take a text's place as it is given, if that is free. */
  fixed({ left, top, text }) {
    const box = [left, top, left + 4 + textWidth(text, FONTS.detail), top + LINE_PIXELS + 1];
    if (!this.isFree(box)) return null;
    this.taken.push(box);
    return { box, side: SIDES[0], gap: 0, lines: [text] };
  }
}

function labelNodes({ kind, colour, at, symbol }, { box, side, gap, lines }) {
  const [x, anchor] = side[0] < 0 ? [box[2] - 2, "end"] : [box[0] + 2, "start"];
  const line = (text, i) => {
    const [size, weight] = fontOf(kind, i),
      y = box[1] + 1 + LINE_PIXELS * (i + 0.5);
    return svg("tspan", { x, y, "font-size": size, "font-weight": weight, fill: colour }, text);
  };
  const text = svg("text", { class: `label ${kind}`, "text-anchor": anchor }, lines.map(line));
  const [width, height] = [box[2] - box[0] + 1, box[3] - box[1]];
  const plate = svg("rect", { class: "plate", x: box[0] - 0.5, y: box[1], width, height, rx: 3 });
  if (gap <= LABEL_GAPS[0]) return [plate, text];
  const { radius } = SYMBOLS[symbol];
  const [from, to] = [radius / Math.hypot(...side), radius + gap].map((reach) =>
    at.map((value, i) => value + side[i] * reach),
  );
  return [svg("path", { class: "leader", d: `M${from}L${to}` }), plate, text];
}
