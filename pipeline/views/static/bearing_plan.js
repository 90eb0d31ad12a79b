// The bearing path's plan view: observers, bearings, estimates and their error ellipses.

const MAX_RAYS = 36;
const MAX_LISTED_SENSORS = 12;
const EARLIER_ELLIPSES = 7;
const LONE_RAY_M = 10e3;

/** An observer's path or place for each sensor, up to `time`. */
function observersOnPlan(view, { bearings }, time) {
  const lines = new Strokes({ width: 2 }),
    heads = [],
    names = view.data.sensors,
    { unit } = view;
  const bySensor = new Map();
  for (let i = 0; i < after(bearings.time_s, time); i++) {
    if (!bySensor.has(bearings.sensor[i])) bySensor.set(bearings.sensor[i], []);
    bySensor.get(bearings.sensor[i]).push(i);
  }
  for (const [sensor, all] of bySensor) {
    const at = spread([0, all.length], 600).map((i) => all[i]),
      name = names[sensor] || "Observer";
    const [xs, ys] = [
      picked(bearings.observer_east_m, at, unit),
      picked(bearings.observer_north_m, at, unit),
    ];
    lines.add(INK.accent, xs, ys);
    heads.push({
      x: xs.at(-1),
      y: ys.at(-1),
      colour: INK.accent,
      about: escaped(name),
      label: bySensor.size <= MAX_LISTED_SENSORS ? names[sensor] : "",
    });
  }
  return [
    ...lines.traces(),
    markers(heads, { symbol: "triangle-down", size: 11, position: "bottom center" }),
  ];
}

const located = (target) => target.states && target.observable;
const settledRows = ({ states }) =>
  indices(0, states.settled.length).filter((i) => states.settled[i]);

/** Long enough to pass the estimate, or else for the lines to cross. */
function rayLength(target) {
  const rows = target.bearings ?? target.states;
  if (located(target)) {
    const { states } = target,
      [east, north] = [states.east_m.at(-1), states.north_m.at(-1)];
    const toLast = states.observer_east_m.map((x, i) =>
      Math.hypot(east - x, north - states.observer_north_m[i]),
    );
    return (
      1.2 *
      extent(target.method === "fix" ? toLast : picked(states.range_m, settledRows(target)))[1]
    );
  }
  const moved = Math.hypot(
    ...[rows.observer_east_m, rows.observer_north_m].map((v) => extent(v)).map(([a, b]) => b - a),
  );
  return moved > 0 ? 3 * moved : LONE_RAY_M;
}

function bearingsOnPlan(target, time, unit) {
  const { bearings } = target,
    length = rayLength(target) / unit,
    stop = after(bearings.time_s, time);
  const old = new Strokes({ width: 1 }, { opacity: 0.22 }),
    newest = new Strokes({ width: 1.5 });
  const mirrors = new Strokes({ width: 1, dash: "3px,3px" }, { opacity: 0.6 });
  const line = (i, field) =>
    ray(
      bearings.observer_east_m[i] / unit,
      bearings.observer_north_m[i] / unit,
      bearings[field][i],
      length,
    );
  for (const i of spread([0, bearings.time_s.length], MAX_RAYS))
    if (i < stop) old.add(INK.dot, ...line(i, "bearing_deg"));
  const current = between(bearings.time_s, bearings.time_s[stop - 1], time);
  for (const i of stop ? spread(current, MAX_RAYS) : []) {
    newest.add(INK.dot, ...line(i, "bearing_deg"));
    if (known(bearings.mirror_deg[i])) mirrors.add(INK.dot, ...line(i, "mirror_deg"));
  }
  return [old, mirrors, newest].flatMap((strokes) => strokes.traces());
}

function estimatesOnPlan(view, time, ranges) {
  const lines = new Strokes({ width: 2 }),
    errors = new Strokes({ width: 1 }, { fill: "toself" });
  const earlier = new Strokes({ width: 1 }, { opacity: 0.4 });
  const heads = [],
    { unit } = view,
    crowded = view.data.targets.length > MAX_LABELS;
  for (const target of view.data.targets.filter(located)) {
    const { states } = target,
      head = after(states.time_s, time) - 1,
      chosen = target === view.target;
    if (!known(states.east_m[head]) || (crowded && !chosen)) continue;
    const colour = view.colourOf(target),
      at = spread([0, head + 1], 600).filter((i) => states.settled[i]);
    const place = (i) => ({ x: states.east_m[i] / unit, y: states.north_m[i] / unit, colour });
    if (target.method !== "fix")
      lines.add(colour, picked(states.east_m, at, unit), picked(states.north_m, at, unit));
    const ellipse = (i) => errorEllipse(states, i).map((values) => scaled(values, unit)),
      settled = settledRows(target);
    errors.add(colour, ...ellipse(head));
    for (const i of chosen ? spread([0, settled.length], EARLIER_ELLIPSES) : []) {
      if (settled[i] < head) earlier.add(colour, ...ellipse(settled[i]));
    }
    heads.push({
      ...place(head),
      label: target.name,
      id: target.name,
      about: `${escaped(target.name)}<br>${metres(states.range_m[head])} ± ${metres(states.sigma_range_m[head])}`,
    });
    for (const began of target.manoeuvres.time_s.filter((t) => t <= time)) {
      heads.push({
        ...place(Math.max(after(states.time_s, began) - 1, 0)),
        colour: INK.text,
        symbol: "x",
        size: 10,
        about: `Manoeuvre at ${fixed(began - view.clock.originS)} s`,
      });
    }
  }
  return [
    ...[earlier, errors, lines].flatMap((each) => each.traces()),
    { name: "estimates", ...markers(uncrowded(heads, view.panels.plan, ranges)) },
  ];
}

/** The observers and the settled estimates, but not the unsettled early ones or their ellipses. */
function bearingExtent(view) {
  const { target, data } = view,
    rows = target.bearings ?? target.states;
  const xs = [rows.observer_east_m],
    ys = [rows.observer_north_m];
  const add = ([east, north]) => {
    xs.push(east);
    ys.push(north);
  };
  for (const each of (data.targets.length > MAX_LABELS ? [target] : data.targets).filter(located)) {
    const { states } = each,
      last = states.time_s.length - 1,
      at = each.method === "fix" ? [last] : settledRows(each);
    add([picked(states.east_m, at), picked(states.north_m, at)]);
    if (states.ellipse_major_m[last] < states.range_m[last]) add(errorEllipse(states, last));
  }
  for (const i of located(target) ? [] : spread([0, rows.time_s.length], MAX_RAYS)) {
    add(
      ray(
        rows.observer_east_m[i],
        rows.observer_north_m[i],
        rows.bearing_deg[i],
        rayLength(target),
      ),
    );
  }
  return fitted(view.panels.plan, xs, ys);
}

function describeBearingPlan(view) {
  const { target, data, clock } = view;
  if (!target) return { notes: [view.whyEmpty()] };
  const inMetres = bearingExtent(view);
  view.unit = inMetres[1][1] - inMetres[1][0] < 2e3 ? 1 : 1e3;
  const ranges = inMetres.map((range) => scaled(range, view.unit));
  const seen = !target.bearings
    ? []
    : [
        ...bearingsOnPlan(target, clock.time, view.unit),
        ...observersOnPlan(view, target, clock.time),
      ];
  const colour = view.colourOf(target),
    [lat, lon] = data.origin ?? [];
  const keys = legend(
    ["━▼", INK.accent, "observer"],
    ["╱", INK.dot, "bearing"],
    target.bearings?.mirror_deg.some(known) && ["┄", INK.dot, "its mirror"],
    located(target) && ["━●", colour, "estimate"],
    located(target) && ["◯", colour, "95% ellipse"],
    located(target) && target.manoeuvres.time_s.length && ["✕", INK.text, "manoeuvre"],
  );
  return {
    traces: [...seen, ...estimatesOnPlan(view, clock.time, ranges)],
    layout: { ...planAxes(view.unit === 1 ? "m" : "km", ranges), uirevision: target.name },
    notes: [
      [...keys, data.origin && `The origin is ${fixed(lat, 5)}°, ${fixed(lon, 5)}°.`],
      target.states &&
        !target.observable &&
        "These bearings do not fix the range, so no position is drawn.",
    ],
  };
}
