// A plan that can be moved and zoomed: ground, tiles, lines, and marks with their labels.
//
// It shows a scene, in metres: {area, key, extent, strokes, marks}. With no `area` it has axes in
// place of a map. `extent` is the east and north ranges to open on, and a new `key` returns there.
// A stroke is {line: [east, north], colour, width, dash, opacity, fill}. A mark is {x, y, symbol,
// angle, kind, colour, opacity, label: [lines], about, id}; earlier ones are labelled first. A scene
// may have an `underlay`, a function that paints on a context and view, beneath the strokes.

const FIT_MARGIN = 44; // pixels, for labels
const FIT_SLACK = 1.25; // a live view is left alone while it is no more than this too wide
const LEAST_SCALE = 1e-3; // metres per pixel
const LEAST_MAP_SCALE = 0.1;
const MAP_CREDIT = "GSHHG · GeoNames (CC BY) · airportsdata";

class Chart {
  /** Where the ground of an area comes from. */
  static grounds = null;

  constructor(root, onChoose) {
    Object.assign(this, { root, onChoose, sides: new Map(), streets: Boolean(TileLayer.source) });
    this.canvases = {
      ground: el("canvas"),
      tiles: el("canvas", { class: "tiles" }),
      strokes: el("canvas"),
    };
    this.overlay = svg("svg", { tabindex: 0, "aria-label": "Drag or use the arrow keys to move" });
    this.tiles = new TileLayer(() => this.repaint());
    const button = (text, title, onclick) =>
      el("button", { title, "aria-label": title, onclick }, text);
    this.streetsButton = button("▦", "Street tiles", () => {
      this.streets = !this.streets;
      this.repaint();
    });
    this.buttons = el(
      "div",
      { class: "buttons" },
      button("+", "Zoom in", () => this.zoom(2)),
      button("−", "Zoom out", () => this.zoom(0.5)),
      button("⌂", "Show everything", () => this.refit()),
      this.streetsButton,
    );
    for (const name of ["bar", "credit", "pointer"]) this[name] = el("div", { class: name });
    Object.assign(root, { chart: this, inert: true }).classList.add("chart");
    root.setAttribute("role", "group");
    root.append(
      ...Object.values(this.canvases),
      this.overlay,
      this.buttons,
      this.bar,
      this.credit,
      this.pointer,
    );
    listenForGestures(this, this.overlay);
    new ResizeObserver(() => {
      if (!this.view || !root.clientHeight || this.view === this.nextView()) return;
      this.view = this.nextView();
      this.repaint();
    }).observe(root);
  }

  async show(scene) {
    const ground = scene.area ? await Chart.grounds.of(scene.area) : null,
      before = this.view;
    const fresh = scene.key !== this.scene?.key,
      changed = ground !== this.ground;
    Object.assign(this, { scene, ground, projection: scene.area && new Projection(scene.area) });
    if (fresh) Object.assign(this, { moved: false, view: null });
    this.root.inert = false;
    this.view = this.nextView();
    if (changed || this.view !== before) this.paintBeneath();
    this.paintAbove();
  }

  fitted() {
    const { clientWidth: width, clientHeight: height } = this.root;
    const ranges = this.scene.extent.map((range) => (known(range[0]) ? range : [0, 0]));
    const needed = ranges.map(
      ([low, high], i) => (high - low) / ([width, height][i] - 2 * FIT_MARGIN),
    );
    const scale = Math.max(...needed, this.scene.area ? LEAST_MAP_SCALE : LEAST_SCALE);
    return new Viewport(...ranges.map((range) => sum(range) / 2), scale, width, height);
  }

  /** The user's view; or else the fitted one, which stays put while it serves a growing run. */
  nextView() {
    const { view } = this,
      fit = this.fitted();
    if (!view) return fit;
    if (view.width !== fit.width || view.height !== fit.height)
      return this.moved ? new Viewport(view.x, view.y, view.scale, fit.width, fit.height) : fit;
    const [xs, ys] = this.scene.extent,
      serves = [0, 1].every((i) => view.holds(view.pixel(xs[i], ys[i]), FIT_MARGIN / 3));
    return this.moved || (serves && view.scale < FIT_SLACK * fit.scale) ? view : fit;
  }

  refit() {
    Object.assign(this, { moved: false, view: this.fitted() });
    this.repaint();
  }

  /** Bring what is at one pixel to another, and magnify about it. */
  move(from, to, factor) {
    const { view, scene } = this,
      [x, y] = view.place(...from);
    const widest = scene.area
      ? (2 * scene.area.radius_m) / Math.min(view.width, view.height)
      : 30 * this.fitted().scale;
    const least = scene.area ? LEAST_MAP_SCALE : LEAST_SCALE;
    const scale = Math.min(Math.max(view.scale / factor, least), Math.max(widest, view.scale));
    const middle = [x - (to[0] - view.width / 2) * scale, y + (to[1] - view.height / 2) * scale];
    Object.assign(this, {
      moved: true,
      view: new Viewport(...middle, scale, view.width, view.height),
    });
    this.repaint();
  }

  zoom(factor) {
    const middle = [this.view.width / 2, this.view.height / 2];
    this.move(middle, middle, factor);
  }

  /** Tell the place under the pointer. */
  point(pixel) {
    const place = pixel && this.view.place(...pixel),
      [lat, lon] = (place && this.projection?.fromMap(...place)) || [];
    this.pointer.textContent = known(lat)
      ? `${fixed(lat, 4)}°, ${fixed(((lon + 540) % 360) - 180, 4)}°`
      : "";
  }

  repaint() {
    this.root.dataset.state = "drawing";
    this.frame ??= requestAnimationFrame(() => {
      this.frame = null;
      this.paintBeneath();
      this.paintAbove();
    });
  }

  paintBeneath() {
    const { view, ground, projection, canvases } = this,
      context = view.contextOf(canvases.ground);
    if (ground) paintGround(context, view, ground);
    this.axes = ground ? [] : paintAxes(context, view);
    const streets = Boolean(this.streets && projection);
    if (streets) this.tiles.paint(view.contextOf(canvases.tiles), view, projection);
    canvases.tiles.hidden = !streets;
    this.root.classList.toggle("tiled", streets && this.tiles.covered.size > 0);
    this.streetsButton.hidden = !(TileLayer.source && projection);
    this.streetsButton.setAttribute("aria-pressed", streets);
    const length = roundStep(GRID_PIXELS * view.scale),
      state = streets ? this.tiles.state : "off";
    Object.assign(this.bar, { hidden: !ground, textContent: metres(length) });
    this.bar.style.width = `${length / view.scale}px`;
    const tiles =
      { off: false, none: "No street tile of this view" }[state] ?? TileLayer.source.attribution;
    fill(this.credit, [tiles, ground && MAP_CREDIT].filter(Boolean).join(" · "));
    this.root.dataset.state = state === "loading" ? "drawing" : "ready";
  }

  paintAbove() {
    const { view, scene } = this,
      context = view.contextOf(this.canvases.strokes);
    scene.underlay?.(context, view);
    for (const stroke of scene.strokes)
      paintStroke(context, view, stroke, this.root.classList.contains("tiled"));
    const marks = scene.marks
      .map((mark) => ({ ...mark, at: view.pixel(mark.x, mark.y) }))
      .filter(({ at }) => view.holds(at));
    const furniture = [this.buttons, this.bar, this.credit].map((node) => [
      ...[node.offsetLeft, node.offsetTop],
      ...[node.offsetLeft + node.offsetWidth, node.offsetTop + node.offsetHeight],
    ]);
    const symbols = marks.map(({ at, symbol }) => boxAround(at, SYMBOLS[symbol].radius));
    const places = this.ground ? placeMarks(view, this.ground) : { marks: [], chief: [] };
    const spared = places.chief.map(({ x, y }) => boxAround(view.pixel(x, y), LINE_PIXELS));
    const layout = new LabelLayout(view, [...furniture, ...symbols], spared),
      sides = new Map();
    const axes = this.axes.map((text) => layout.fixed(text)).filter(Boolean);
    const nodes = marks.map((mark) => {
      const key = `${mark.symbol} ${mark.id ?? mark.label?.[0]}`;
      const label = mark.label?.length ? layout.label(mark, this.sides.get(key)) : null;
      sides.set(key, label?.side);
      return markNode(mark, label);
    });
    this.sides = sides; // a label keeps its side from one frame to the next, if it can
    this.overlay.replaceChildren(
      ...axes.flatMap((label) => labelNodes({ kind: "detail", colour: INK.soft }, label)),
      ...this.placeNodes(places, layout),
      ...nodes.reverse(),
    );
  }

  placeNodes({ marks, most }, layout) {
    const nodes = [];
    for (const mark of marks) {
      if (nodes.length >= most) break;
      if (this.streets && this.tiles.covers(mark.x, mark.y)) continue;
      mark.at = this.view.pixel(mark.x, mark.y);
      const label = layout.place(mark);
      if (label) nodes.push(markNode(mark, label));
    }
    return nodes;
  }
}

function markNode(mark, label) {
  const { symbol, colour, angle, at } = mark;
  const shape = svg(
    "g",
    { class: "symbol", transform: `translate(${at})` },
    svg("circle", { r: SYMBOLS[symbol].radius, fill: "transparent" }),
    symbolNodes(symbol, colour, angle),
  );
  const node = svg(
    "g",
    {
      class: `mark${mark.id == null ? "" : " choice"}`,
      "data-symbol": symbol,
      opacity: mark.opacity,
    },
    mark.about && svg("title", {}, mark.about),
    shape,
    label && labelNodes(mark, label),
  );
  return Object.assign(node, { mark });
}

/** Over tiles, a line gets a dark edge. */
function paintStroke(
  context,
  view,
  { line: [xs, ys], colour, width = 1, dash = [], opacity = 1, fill },
  edged,
) {
  context.beginPath();
  view.trace(context, xs.length, (i) => [xs[i], ys[i]]);
  context.setLineDash(dash);
  context.globalAlpha = opacity;
  if (fill) Object.assign(context, { fillStyle: faint(colour, fill) }).fill();
  if (edged) Object.assign(context, { strokeStyle: "#000b", lineWidth: width + 2 }).stroke();
  Object.assign(context, { strokeStyle: colour, lineWidth: width }).stroke();
}
