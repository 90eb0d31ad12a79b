// The bearing path's part. Its plots follow one target at a time.

const lastOf = (field) => (target) => target.states?.[field].at(-1) ?? NaN;

function motion(target, row = -1) {
  if (!located(target) || target.method === "fix") return { speed: NaN, course: NaN };
  const [east, north] = [target.states.v_east_mps.at(row), target.states.v_north_mps.at(row)];
  return { speed: Math.hypot(east, north), course: (Math.atan2(east, north) / DEGREE + 360) % 360 };
}

function targetColumns(view) {
  const ifLocated = (value) => (target) => (located(target) ? value(target) : NaN);
  const name = (text, target) => [swatch(view.colourOf(target)), text];
  return [
    { title: "Target", text: true, value: (target) => target.name, show: name },
    { title: "Filter", text: true, value: (target) => target.method ?? "–", show: String },
    { title: "Range", value: ifLocated(lastOf("range_m")), show: metres },
    { title: "SD", value: ifLocated(lastOf("sigma_range_m")), show: metres },
    { title: "Speed\n(m/s)", value: (target) => motion(target).speed, show: (v) => fixed(v, 1) },
    { title: "Course\n(°)", value: (target) => motion(target).course, show: (v) => fixed(v) },
    { title: "Manoeuvres", value: (target) => target.n_manoeuvres, show: (v) => fixed(v) },
  ];
}

function lastPlace(target) {
  const digits = lastOf("sigma_range_m")(target) < 1 ? 2 : 0;
  const [east, north] = ["east_m", "north_m"].map((field) => fixed(lastOf(field)(target), digits));
  const onEarth = target.lat_lon_deg
    ? `${target.lat_lon_deg.map((angle) => angle.toFixed(6)).join(", ")}: `
    : "";
  return `Target ${target.name} was last at ${onEarth}${east} m east, ${north} m north.`;
}

function describeTargets(view) {
  const { data, target } = view;
  if (!target) return { notes: [view.whyEmpty()] };
  view.table.show(targetColumns(view), data.targets, (each) => each === target);
  const tone = target.observable && target.diverged_s == null ? "" : "warn";
  const place = located(target) && ["good", lastPlace(target)];
  fill(
    view.findings,
    findingList([place, ...(target.findings ?? []).map((sentence) => [tone, sentence])]),
  );
  const cut = data.n_targets > data.targets.length;
  return {
    content: view.results,
    notes: [
      data.missing.tma,
      data.targets.length > 1 && "Choose a row to see that target in the plots.",
      cut &&
        `${whole(data.targets.length)} of ${counted(data.n_targets, "target")} are shown; \`commensal export\` writes all.`,
    ],
  };
}

class BearingPart extends PagePart {
  constructor(title, live) {
    super(title, new Clock(live, () => this.moved()));
    this.table = new HtmlTable((target) => this.choose(target.name));
    this.table.root.style.maxHeight = "230px";
    this.findings = el("div");
    this.results = el("div", {}, this.table.root, this.findings);
    this.picker = el("select", {
      "aria-label": "Target",
      onchange: () => this.choose(this.picker.value),
    });
    this.setPanels({
      plan: new Panel("bearing-plan", "Plan view", () => describeBearingPlan(this), {
        kind: "tall",
        controls: [this.picker],
        onClick: (point) => point.customdata && this.choose(point.customdata),
      }),
      range: timePanel(this, "range", "Range, with its bounds", describeRange),
      bearings: timePanel(this, "bearings", "Bearing against time", describeBearings),
      targets: new Panel("targets", "Targets and findings", () => describeTargets(this)),
    });
    this.panels.range.root.classList.add("tall");
  }

  update(data) {
    this.data = data;
    fill(
      this.picker,
      data.targets.map(({ name }) => el("option", { value: name }, `Target ${name}`)),
    );
    this.picker.hidden = data.targets.length < 2;
    this.choose(this.target?.name);
  }

  choose(name) {
    const { data, clock } = this,
      before = this.target?.name;
    const target = (this.target =
      data.targets.find((each) => each.name === name) ?? data.targets[0]);
    const times = Float64Array.from(
      new Set([...(target?.bearings?.time_s ?? []), ...(target?.states?.time_s ?? [])]),
    ).sort();
    clock.setFrames(times, times, data.start_unix_s);
    if (target?.name !== before) {
      clock.show(Infinity);
      this.panels.bearings.zoomed = false;
    }
    this.picker.value = target?.name;
    const start =
      data.start_unix_s != null && clock.count && `${utc(data.start_unix_s + times[0])} UTC`;
    this.summarise([data.description, start], target ? this.headline(times) : []);
    this.refresh();
    this.moved();
  }

  headline(times) {
    const { data, target } = this,
      { speed } = motion(target);
    return [
      ["length", duration(times.at(-1) - times[0])],
      ["bearings", whole(data.count)],
      data.n_targets > 1 && ["targets", whole(data.n_targets)],
      located(target) && [
        "last range ± SD",
        `${metres(lastOf("range_m")(target))} ± ${metres(+lastOf("sigma_range_m")(target).toPrecision(2))}`,
      ],
      known(speed) && ["speed", `${brief(speed, 2)} m/s`],
    ];
  }

  moved() {
    this.refresh("plan");
    for (const name of ["range", "bearings"])
      this.panels[name].placeCursor(this.clock.time - this.clock.originS);
  }

  colourOf(target) {
    return colourOf(
      /^[1-9]\d{0,8}$/.test(target.name) ? +target.name : this.data.targets.indexOf(target) + 1,
    );
  }

  whyEmpty() {
    return this.data.missing.bearings ?? "No bearing has been measured yet.";
  }
}
