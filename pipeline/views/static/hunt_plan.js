// A hunt's map: the road behind, the newest bearings, and where the transmitter may be.

const HEAT_PIXELS = 2; // the side of one point of the heat map
/** Red, green, blue and opacity at 0, 1, 2, 3 and 4 sigmas: 39%, 86%, 99% and all but nothing. */
const HEAT_COLOURS = [
  [255, 250, 200, 200],
  [255, 180, 60, 180],
  [235, 80, 60, 145],
  [150, 45, 140, 95],
  [80, 40, 150, 0],
];
const UNKNOWN_RANGE_M = 2500; // how far the map looks along a bearing, until there is a fix
const LEAST_VIEW_M = 150;
const heatCanvas = document.createElement("canvas");

/** A function that gives the level at any place, between the cells of a polar grid. */
function heatLevels({ pole, step, sectors, rings, sigmas }) {
  const turn = Math.round((2 * Math.PI) / step),
    faintest = HEAT_COLOURS.length - 1;
  const cells = new Map(Array.from(sigmas, (level, i) => [rings[i] * turn + sectors[i], level]));
  const [first, last] = extent(rings);
  const cell = (i, j) => Math.min(cells.get(j * turn + ((i + turn) % turn)) ?? faintest, faintest);
  return (east, north) => {
    const [x, y] = [east - pole[0], north - pole[1]];
    const ring = Math.log(x * x + y * y) / 2 / step - 0.5;
    if (!(ring > first - 1 && ring < last + 1)) return faintest;
    const sector = Math.atan2(x, y) / step - 0.5;
    const [i, j] = [Math.floor(sector), Math.floor(ring)],
      [u, v] = [sector - i, ring - j];
    const along = (k) => (1 - u) * cell(i, k) + u * cell(i + 1, k);
    return (1 - v) * along(j) + v * along(j + 1);
  };
}

function paintHeat(context, view, grids) {
  const [width, height] = [view.width, view.height].map((size) => Math.ceil(size / HEAT_PIXELS));
  if (!(width && height && grids.length)) return;
  const image = new ImageData(width, height);
  for (let k = 0; k < width * height; k++) {
    const left = ((k % width) + 0.5) * HEAT_PIXELS;
    const [east, north] = view.place(left, (Math.floor(k / width) + 0.5) * HEAT_PIXELS);
    let level = HEAT_COLOURS.length - 1;
    for (const levelAt of grids) level = Math.min(level, levelAt(east, north));
    const lower = Math.floor(level),
      above = HEAT_COLOURS[lower + 1];
    for (let c = 0; above && c < 4; c++)
      image.data[4 * k + c] = above[c] + (lower + 1 - level) * (HEAT_COLOURS[lower][c] - above[c]);
  }
  Object.assign(heatCanvas, { width, height }).getContext("2d").putImageData(image, 0, 0);
  context.drawImage(heatCanvas, 0, 0, width * HEAT_PIXELS, height * HEAT_PIXELS);
}

/** A fix as the one row of a table, which is what `errorEllipse` takes. */
const asRows = (fix) => Object.fromEntries(Object.entries(fix).map(([k, value]) => [k, [value]]));

/** The car and the chosen fix, so that the map closes in as the car does. */
function huntExtent({ east_m: x, north_m: y, north_deg: north }, fix, rays) {
  const lines = [[x, y].map((middle) => [middle - LEAST_VIEW_M, middle + LEAST_VIEW_M])];
  if (fix?.range_observable) {
    const [major, minor] = [1.5 * fix.ellipse_major_m, 2 * fix.ellipse_minor_m]; // for the heat
    lines.push(errorEllipse(asRows({ ...fix, ellipse_major_m: major, ellipse_minor_m: minor }), 0));
  } else if (fix) {
    lines.push(ray(x, y, fix.bearing_deg + north, Math.max(UNKNOWN_RANGE_M, fix.range_m)));
    lines.push(ray(...rays.at(-1).slice(0, 3), UNKNOWN_RANGE_M));
  }
  return [0, 1].map((axis) => extent(...lines.map((line) => line[axis])));
}

function huntScene({ observer, fixes }, map, chosen, colourOfFix) {
  const { east_m: x, north_m: y, north_deg: north, heading_deg: heading } = observer;
  const rays = map.rays[chosen?.bearings_of] ?? [],
    reach = chosen?.range_observable ? 1.3 * chosen.range_m + LEAST_VIEW_M : 20 * UNKNOWN_RANGE_M;
  const [lastEast, lastNorth, , mirror] = rays.at(-1) ?? [];
  const located = fixes.filter((fix) => fix.range_observable);
  const grids = fixes
    .filter((fix) => (fix === chosen || fix.range_observable) && map.heat[fix.target_id])
    .map((fix) => (map.heat[fix.target_id].levels ??= heatLevels(map.heat[fix.target_id])));
  const ahead = 0.25 * (chosen?.range_observable ? chosen.range_m : UNKNOWN_RANGE_M);
  return {
    area: map.area,
    key: `${chosen?.target_id} ${map.area?.lat_deg}`,
    extent: huntExtent(observer, rays.length ? chosen : null, rays),
    underlay: (context, view) => paintHeat(context, view, grids),
    strokes: [
      ...rays.map((each, i) => ({
        line: ray(...each.slice(0, 3), reach),
        colour: HUNT_INK.bearing,
        opacity: i === rays.length - 1 ? 0.9 : 0.15,
      })),
      known(mirror) && {
        line: ray(lastEast, lastNorth, mirror, reach),
        colour: HUNT_INK.bearing,
        dash: [3, 3],
      },
      { line: map.trail.map((axis, i) => [...axis, [x, y][i]]), colour: INK.accent, width: 2 },
      ...located.map((fix) => ({ line: errorEllipse(asRows(fix), 0), colour: INK.text })),
      chosen && {
        line: ray(x, y, chosen.course_deg + north, ahead),
        colour: HUNT_INK.advice,
        width: 3,
        dash: [7, 5],
      },
    ].filter(Boolean),
    marks: [
      ...located.map((fix) => ({
        ...placeOf(asRows(fix), 0),
        symbol: "cross",
        kind: "target",
        colour: colourOfFix(fix),
        label: fixes.length > 1 ? [fix.target_id] : [],
        id: fix.target_id,
      })),
      {
        ...(known(heading) ? { symbol: "arrow", angle: heading + north } : { symbol: "dot" }),
        ...{ x, y, kind: "site", colour: INK.accent, about: "You" },
      },
    ],
  };
}
