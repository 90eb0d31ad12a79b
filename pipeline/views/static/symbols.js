// The symbols of a plan. Each points north, and lies within `radius` pixels of its place.

const circle = (r) => `M${-r},0a${r},${r} 0 1 0 ${2 * r},0a${r},${r} 0 1 0 ${-2 * r},0Z`;
const AEROPLANE =
  "M0,-11C1.2,-11 1.7,-9 1.7,-7.5V-3.6L10.5,2.2V4.4L1.7,1.8V6.6L4.4,8.8V10.5L0,9.3L-4.4,10.5" +
  "V8.8L-1.7,6.6V1.8L-10.5,4.4V2.2L-1.7,-3.6V-7.5C-1.7,-9 -1.2,-11 0,-11Z";
const SYMBOLS = {
  aircraft: { path: AEROPLANE, radius: 11 },
  candidate: { path: AEROPLANE, radius: 11, open: true },
  arrow: { path: "M0,-9L6,7L0,3.5L-6,7Z", radius: 9 },
  dot: { path: circle(4.5), radius: 5 },
  tag: { path: circle(2.5), radius: 3, open: true },
  truth: { path: "M0,-5L5,0L0,5L-5,0Z", radius: 5, open: true },
  cross: { path: "M-4,-4L4,4M-4,4L4,-4", radius: 5, open: true },
  receiver: { path: "M-7,-5H7L0,7Z", radius: 7 },
  mast: {
    path: "M-4,9L0,-3L4,9M-2.7,5H2.7M-3,-7A4.5,4.5 0 0 0 -3,-1M3,-7A4.5,4.5 0 0 1 3,-1M-6,-9A8,8 0 0 0 -6,1M6,-9A8,8 0 0 1 6,1",
    radius: 9,
    open: true,
  },
  city: { path: circle(2.8), radius: 3 },
  town: { path: circle(2), radius: 2 },
  airport: { path: `${circle(3)}M-4.5,2.6L4.5,-2.6`, radius: 4, open: true },
};

function svg(tag, attributes = {}, ...children) {
  return dressed(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** A symbol about the point 0, 0, with a dark edge that sets it off from any ground. */
function symbolNodes(name, colour, angle = 0) {
  const { path, open } = SYMBOLS[name],
    shape = { d: path, transform: `rotate(${angle})` };
  return [
    svg("path", { ...shape, class: "edge" }),
    svg("path", { ...shape, fill: open ? "none" : colour, stroke: open && colour }),
  ];
}

/** A symbol for a legend. */
const icon = (name, colour, angle) =>
  svg("svg", { class: "icon", viewBox: "-12 -12 24 24" }, symbolNodes(name, colour, angle));

/** The outline of the 95% region around row `i`, as [east, north]. */
function errorEllipse(rows, i) {
  const angle = (rows.ellipse_angle_deg[i] + (rows.north_deg?.[i] ?? 0)) * DEGREE,
    east = [],
    north = [];
  for (let step = 0; step <= 48; step++) {
    const along = SIGMAS_95 * rows.ellipse_major_m[i] * Math.cos(step * 7.5 * DEGREE);
    const across = SIGMAS_95 * rows.ellipse_minor_m[i] * Math.sin(step * 7.5 * DEGREE);
    east.push(rows.east_m[i] + along * Math.sin(angle) + across * Math.cos(angle));
    north.push(rows.north_m[i] + along * Math.cos(angle) - across * Math.sin(angle));
  }
  return [east, north];
}

const placeOf = (rows, i) => ({ x: rows.east_m[i], y: rows.north_m[i] });
const lineOf = (rows, at) => [picked(rows.east_m, at), picked(rows.north_m, at)];
const ellipseOf = (rows, i, colour) => ({
  name: "ellipse",
  line: errorEllipse(rows, i),
  colour,
  fill: 0.16,
});

function siteMark(symbol, name, [lat, lon, height], [x, y]) {
  const about = `${name}\n${fixed(lat, 4)}°, ${fixed(lon, 4)}°, ${fixed(height)} m`;
  return { x, y, symbol, kind: "site", colour: INK.accent, label: [name], about };
}

/** Truth as dashed trails and diamonds. Those that `labelled` picks get their names. */
function truthOnPlan(paths, labelled) {
  const placed = paths.filter(({ rows, head }) => known(rows.east_m[head]));
  return {
    strokes: placed.map(({ rows, at }) => ({
      line: lineOf(rows, at),
      colour: INK.truth,
      dash: [3, 3],
      opacity: 0.7,
    })),
    marks: placed.map(({ item, rows, head }) => ({
      ...placeOf(rows, head),
      symbol: "truth",
      kind: "truth",
      colour: INK.truth,
      label: labelled(item) ? [item.name] : [],
      about: item.name,
    })),
  };
}
