// The bearing path's plan view: observers, bearings, estimates and their error ellipses.

const MAX_RAYS = 36;
const EARLIER_ELLIPSES = 7;
const LONE_RAY_M = 10e3;

/** An observer's path or place for each sensor, up to `time`. */
function observersOnPlan({ sensors, path }, target, time) {
  const bearings = path ?? target.bearings,
    bySensor = new Map(),
    strokes = [],
    marks = [];
  for (let i = 0; i < after(bearings.time_s, time); i++) {
    if (!bySensor.has(bearings.sensor[i])) bySensor.set(bearings.sensor[i], []);
    bySensor.get(bearings.sensor[i]).push(i);
  }
  for (const [sensor, all] of bySensor) {
    const at = spread([0, all.length], 600).map((i) => all[i]),
      name = sensors[sensor] || "Observer";
    const line = [picked(bearings.observer_east_m, at), picked(bearings.observer_north_m, at)];
    const [x, y] = line.map((values) => values.at(-1));
    strokes.push({ line, colour: INK.accent, width: 2 });
    marks.push({
      x,
      y,
      symbol: "receiver",
      kind: "site",
      colour: INK.accent,
      label: [name],
      about: name,
    });
  }
  return { strokes, marks };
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

function bearingsOnPlan(target, time) {
  const { bearings } = target,
    length = rayLength(target),
    stop = after(bearings.time_s, time);
  const stroke = (i, field, style) => ({
    line: ray(
      bearings.observer_east_m[i],
      bearings.observer_north_m[i],
      bearings[field][i],
      length,
    ),
    colour: INK.dot,
    ...style,
  });
  const old = spread([0, bearings.time_s.length], MAX_RAYS).filter((i) => i < stop);
  const current = stop
    ? spread(between(bearings.time_s, bearings.time_s[stop - 1], time), MAX_RAYS)
    : [];
  return [
    ...old.map((i) => stroke(i, "bearing_deg", { opacity: 0.25 })),
    ...current.map((i) => stroke(i, "mirror_deg", { dash: [3, 3], opacity: 0.6 })),
    ...current.map((i) => stroke(i, "bearing_deg", { width: 1.5 })),
  ];
}

function estimateOnPlan(view, target, time) {
  const { states } = target,
    head = after(states.time_s, time) - 1;
  if (!known(states.east_m[head])) return { strokes: [], marks: [] };
  const colour = view.colourOf(target),
    settled = settledRows(target);
  const { speed, course } = motion(target, head),
    moving = speed > 0;
  const earlier = spread([0, target === view.target ? settled.length : 0], EARLIER_ELLIPSES)
    .filter((i) => settled[i] < head)
    .map((i) => ({ line: errorEllipse(states, settled[i]), colour, opacity: 0.4 }));
  const at = spread([0, moving ? head + 1 : 0], 600).filter((i) => states.settled[i]);
  const manoeuvres = Array.from(
    target.manoeuvres.time_s.filter((began) => began <= time),
    (began) => ({
      ...placeOf(states, Math.max(after(states.time_s, began) - 1, 0)),
      colour: INK.text,
      symbol: "cross",
      about: `Manoeuvre at ${view.clock.told(began)}`,
    }),
  );
  const estimate = {
    ...placeOf(states, head),
    ...(moving ? { symbol: "arrow", angle: course } : { symbol: "dot" }),
    kind: "target",
    colour,
    label: [target.name, ...(moving ? [`${brief(speed, 2)} m/s`] : [])],
    id: target.name,
    about: `${target.name}\n${metres(states.range_m[head])} ± ${metres(states.sigma_range_m[head])}`,
  };
  return {
    strokes: [
      ...earlier,
      ellipseOf(states, head, colour),
      { line: lineOf(states, at), colour, width: 2 },
    ],
    marks: [estimate, ...manoeuvres],
  };
}

/** The targets whose estimates are drawn, the chosen one first. */
function targetsOnPlan({ target, data }) {
  const others =
    data.targets.length > MAX_LABELS ? [] : data.targets.filter((each) => each !== target);
  return [target, ...others].filter(located);
}

/** The observers and the settled estimates, but not the unsettled early ones or their ellipses. */
function bearingExtent(view) {
  const { target } = view,
    rows = target.bearings ?? target.states;
  const xs = [rows.observer_east_m],
    ys = [rows.observer_north_m];
  const add = ([east, north]) => {
    xs.push(east);
    ys.push(north);
  };
  for (const each of targetsOnPlan(view)) {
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
  return [extent(...xs), extent(...ys)];
}

function describeBearingPlan(view) {
  const { target, data, clock } = view;
  if (!target) return { notes: [view.whyEmpty()] };
  const layers = [
    ...targetsOnPlan(view).map((each) => estimateOnPlan(view, each, clock.time)),
    ...(target.bearings ? [observersOnPlan(data, target, clock.time)] : []),
  ];
  const rays = target.bearings ? bearingsOnPlan(target, clock.time) : [];
  const colour = view.colourOf(target);
  const keys = legend(
    ["━▼", INK.accent, "observer"],
    ["╱", INK.dot, "bearing"],
    target.bearings?.mirror_deg.some(known) && ["┄", INK.dot, "its mirror"],
    located(target) && ["━●", colour, "estimate"],
    located(target) && ["◯", colour, "95% ellipse"],
    located(target) && target.manoeuvres.time_s.length && ["✕", INK.text, "manoeuvre"],
  );
  return {
    scene: {
      area: data.area,
      key: `${target.name} ${data.area?.lat_deg} ${data.area?.lon_deg}`,
      extent: bearingExtent(view),
      strokes: [...rays, ...layers.toReversed().flatMap(({ strokes }) => strokes)],
      marks: layers.flatMap(({ marks }) => marks),
    },
    notes: [
      keys,
      target.states &&
        !target.observable &&
        "These bearings do not fix the range, so no position is drawn.",
    ],
  };
}
