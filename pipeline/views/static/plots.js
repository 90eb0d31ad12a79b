// Panels, and the look that all plots share.

const INK = {
  text: "#e6ebf3",
  soft: "#9aa8bd",
  grid: "#202a3c",
  paper: "#0d131f",
  accent: "#4fd1c5",
  truth: "#ffffff",
  dot: "#7fb2e5",
  warn: "#ffc46b",
  bad: "#ff8a80",
};
const palette = { map: [], tracks: [] };
const colourOf = (number) => palette.tracks.at((number - 1) % palette.tracks.length);
const narrow = () => innerWidth <= 600;
const UNSEEN_PERIOD_MS = 20e3; // how often a live page draws what is out of view

function axis(title, more = {}) {
  return {
    title: { text: title, standoff: 6, font: { size: 12 } },
    gridcolor: INK.grid,
    zeroline: false,
    automargin: false,
    exponentformat: "none",
    separatethousands: false,
    ...more,
  };
}

/** An axis's range that may change with the data, and yet leaves a user's zoom alone. */
const spanning = ([minallowed, maxallowed]) => ({
  autorange: true,
  autorangeoptions: { minallowed, maxallowed },
});

/** Axes for plots stacked over one time axis, the first on top. */
function stacked(rows) {
  const share = 1.04 / rows.length,
    last = rows.length > 1 ? rows.length : "";
  const layout = { xaxis: { anchor: `y${last}` } };
  rows.forEach((row, i) => {
    layout[`yaxis${i ? i + 1 : ""}`] = {
      ...row,
      domain: [Math.max(1.04 - (i + 1) * share, 0), 1 - i * share],
    };
  });
  return layout;
}

const onRow = (i) => ({ yaxis: i ? `y${i + 1}` : "y" });

/** A line of a panel's notes that names its symbols, each [symbol, colour, meaning]. */
function legend(...entries) {
  return entries
    .filter(Boolean)
    .flatMap(([symbol, colour, meaning]) => [
      el("span", { class: "key" }, el("b", { style: `color:${colour}` }, symbol), meaning),
      " ",
    ]);
}

/**
 * A titled card. `describe` returns, or promises, {traces, layout}, {scene} or {content}, and
 * {notes}. With none of the three, the notes fill the card and must say why.
 */
class Panel {
  static busy = new Set();
  static turns = 0;

  constructor(name, title, describe, { kind = "", controls = [], onClick, onZoom } = {}) {
    Object.assign(this, { describe, onClick, onZoom, seen: true, turn: ++Panel.turns });
    this.plot = el("div", { class: "plot", role: "img", "aria-label": title });
    this.cursor = el("div", { class: "cursor", hidden: "" });
    this.frame = el("div", { class: "frame" }, this.plot, this.cursor);
    this.content = el("div");
    this.notes = el("div", { class: "notes" });
    this.heading = el("h3", {}, title);
    const head = el("div", { class: "head" }, this.heading, controls);
    this.root = el(
      "section",
      { class: `panel ${kind}`, "data-panel": name },
      head,
      this.frame,
      this.content,
      this.notes,
    );
    const watch = (entries) => {
      this.seen = entries.at(-1).isIntersecting;
    };
    new IntersectionObserver(watch, { rootMargin: "0px 0px -60px 0px" }).observe(this.root);
    new ResizeObserver(() => {
      if (this.width && this.width !== this.root.clientWidth) this.refresh();
    }).observe(this.root);
  }

  /** Ask for the panel to be drawn again. */
  refresh() {
    Panel.busy.add(this);
    this.stale = true;
    document.body.dataset.state = "drawing";
    Panel.drawAll();
  }

  /** Whether what the user is looking at is still to be drawn. */
  static get behind() {
    return [...Panel.busy].some((panel) => panel.seen);
  }

  /** Draw the panels in turn, those out of view last, and let the browser breathe between them. */
  static async drawAll() {
    if (Panel.drawing) return;
    Panel.drawing = true;
    const live = document.body.classList.contains("live");
    while (Panel.busy.size) {
      await pause(0);
      const waiting = [...Panel.busy].sort((a, b) => b.seen - a.seen || a.turn - b.turn);
      const next = waiting.find(
        (panel) => panel.seen || !live || !(Date.now() - panel.drawnAt < UNSEEN_PERIOD_MS),
      );
      await (next ? next.draw() : pause(50));
    }
    Panel.drawing = false;
    document.body.dataset.state = "ready";
  }

  async draw() {
    this.stale = false;
    try {
      if (this.root.isConnected) await this.show(await this.describe());
    } catch (error) {
      if (!(error instanceof Unreachable)) reportError(error); // the header tells of a lost server
    }
    Object.assign(this, { drawnAt: Date.now(), turn: ++Panel.turns });
    if (!this.stale) Panel.busy.delete(this);
  }

  async show({ traces, layout, scene, content, notes = [], drawn }) {
    this.frame.hidden = !traces && !scene;
    this.root.classList.toggle("empty", this.frame.hidden && !content);
    if (content !== this.content.firstChild) this.content.replaceChildren(content ?? "");
    const lines = notes
      .filter(Boolean)
      .map((note) => (typeof note === "string" ? prose(note) : note));
    fill(
      this.notes,
      lines.map((line) => el("p", {}, line)),
    );
    this.width = this.root.clientWidth;
    if (traces) await this.showPlot(traces, layout);
    if (scene) {
      this.chart ??= new Chart(this.plot, (id) => this.onClick({ customdata: id }));
      await this.chart.show(scene);
    }
    drawn?.();
  }

  async showPlot(traces, layout) {
    const first = !this.plot.layout;
    await Plotly.react(this.plot, traces, this.styled(layout), {
      displaylogo: false,
      displayModeBar: narrow() || "hover",
      showTips: false,
      doubleClick: "reset",
      modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
      toImageButtonOptions: { filename: this.root.dataset.panel, scale: 2 },
    });
    if (first) {
      this.plot.on("plotly_click", (event) => this.onClick?.(event.points[0]));
      this.plot.on("plotly_relayout", () => {
        this.placeCursor();
        this.onZoom?.();
      });
    }
    this.placeCursor();
  }

  styled(layout) {
    return {
      width: this.plot.clientWidth,
      height: this.plot.clientHeight,
      showlegend: false,
      margin: { l: narrow() ? 46 : 56, r: 8, t: narrow() ? 26 : 10, b: 40 },
      uirevision: "kept",
      paper_bgcolor: "#131a27",
      plot_bgcolor: INK.paper,
      hovermode: "closest",
      font: { color: INK.soft, size: 11, family: getComputedStyle(document.body).fontFamily },
      hoverlabel: {
        bgcolor: "#1b2436",
        bordercolor: INK.soft,
        font: { color: INK.text, size: 12 },
      },
      modebar: { bgcolor: "rgba(19,26,39,0.85)", color: INK.soft, activecolor: INK.accent },
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger scrolls the page
      ...layout,
    };
  }

  /** Mark a time on a plot against time, without drawing the plot again. */
  placeCursor(time = this.time) {
    this.time = time;
    if (time === undefined || !this.plot.layout) return;
    const {
      xaxis: {
        range: [from, to],
      },
      margin,
      width,
    } = this.plot.layout;
    const share = (time - from) / (to - from);
    this.cursor.hidden = !(share >= 0 && share <= 1);
    Object.assign(this.cursor.style, {
      left: `${margin.l + share * (width - margin.l - margin.r)}px`,
      top: `${margin.t}px`,
      bottom: `${margin.b}px`,
    });
  }
}

/** One part of a page: a heading with figures, a clock, and a grid of panels. */
class PagePart {
  constructor(title, clock) {
    Object.assign(this, { title, clock, about: el("p", { class: "about" }) });
    this.figures = el("dl", { class: "figures" });
    this.grid = el("div", { class: "grid" });
    const heading = el("div", {}, el("h2", {}, title), this.about);
    const summary = el("div", { class: "summary" }, heading, this.figures);
    this.root = el("section", { class: "part" }, summary, clock.root, this.grid);
  }

  setPanels(panels) {
    this.panels = panels;
    this.grid.append(...Object.values(panels).map((panel) => panel.root));
  }

  summarise(facts, figures) {
    fill(this.about, facts.filter(Boolean).join(" · "));
    const figure = ([name, value]) => el("div", {}, el("dt", {}, name), el("dd", {}, value));
    fill(this.figures, figures.filter(Boolean).map(figure));
  }

  refresh(...names) {
    for (const name of names.length ? names : Object.keys(this.panels)) this.panels[name].refresh();
  }
}

/** A list of findings, each [tone, sentence, advice]. */
function findingList(findings) {
  const item = ([tone, seen, advice]) =>
    el("li", { class: tone }, prose(seen), advice && el("span", {}, prose(advice)));
  return el("ul", { class: "findings" }, findings.filter(Boolean).map(item));
}
