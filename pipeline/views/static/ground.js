// What lies under a plan: the offline map where the place is known, and otherwise metre axes.

const GROUND = {
  sea: "#0a1628",
  land: "#1b2533",
  coast: "#47648a",
  river: "#22436a",
  border: "#8a7fa6",
};
const PLACE_INK = { town: "#8b9ab1", city: "#bcc7d8", airport: "#6f9fd8" };
const CITY_PEOPLE = 100e3;
const AIRSTRIP_SCALE = 60; // metres per pixel, under which the lesser airfields are shown
const CHIEF_PLACES = 3; // of each kind, which other labels keep clear of if they can
const PIXELS_PER_TOWN = 13e3;
const GRID_PIXELS = 120; // the most, for a grid's squares and the scale bar
const GRID_SCALE = 25; // metres per pixel, under which the map has so little that it gets a grid

/** The greatest of 1, 2 or 5 times a power of ten that is no more than `most`. */
function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((factor) => factor * power <= most) ?? 1);
}

function paintGround(context, view, ground) {
  const { east_m: east, north_m: north, radius_m: radius } = ground.area;
  const outline = (points, strokeStyle, lineWidth, dash = []) => {
    context.beginPath();
    view.trace(context, points.length / 2, (i) => [
      east + points[2 * i],
      north + points[2 * i + 1],
    ]);
    Object.assign(context, { strokeStyle, lineWidth }).setLineDash(dash);
    context.stroke();
  };
  context.arc(...view.pixel(east, north), radius / view.scale, 0, 2 * Math.PI);
  context.fillStyle = GROUND.sea;
  context.fill();
  context.clip();
  outline(ground.land, GROUND.coast, 2);
  context.fillStyle = GROUND.land;
  context.fill("evenodd"); // over its outline, which hides where land is cut at the date line
  outline(ground.rivers, GROUND.river, 1.2);
  outline(ground.states, faint(GROUND.border, 0.45), 1, [3, 3]);
  outline(ground.countries, GROUND.border, 1, [6, 3]);
  if (view.scale < GRID_SCALE)
    paintGrid(context, view, roundStep(GRID_PIXELS * view.scale), "#ffffff0e");
}

/** The towns and airports in view as `marks`, those that matter most first, and how many fit. */
function placeMarks(view, { area, towns, airports }) {
  const inView = ({ names, abouts, weights, points }) =>
    names
      .map((name, i) => ({
        x: area.east_m + points[2 * i],
        y: area.north_m + points[2 * i + 1],
        label: [name],
        about: abouts[i],
        weight: weights[i],
      }))
      .filter(({ x, y }) => view.holds(view.pixel(x, y)));
  const most = Math.ceil((view.width * view.height) / PIXELS_PER_TOWN);
  const settlements = inView(towns).map((town) => {
    const kind = town.weight >= CITY_PEOPLE ? "city" : "town";
    const about = town.weight ? `${town.label[0]}: ${whole(town.weight)} people` : town.label[0];
    return { ...town, about, symbol: kind, kind, colour: PLACE_INK[kind] };
  });
  const fields = inView(airports)
    .filter(({ weight }) => weight || view.scale < AIRSTRIP_SCALE)
    .map((field) => ({ ...field, symbol: "airport", kind: "airport", colour: PLACE_INK.airport }));
  const cities = Math.ceil(most / 8); // these few go before the airports
  const marks = [
    ...settlements.slice(0, cities),
    ...fields.slice(0, most),
    ...settlements.slice(cities),
  ];
  return { marks, most, chief: [settlements, fields].flatMap((all) => all.slice(0, CHIEF_PLACES)) };
}

/** Paint squares whose side is `step`, and return the east and the north of their lines. */
function paintGrid(context, view, step, colour) {
  const [[west, north], [east, south]] = [view.place(0, 0), view.place(view.width, view.height)];
  const ticks = (low, high) =>
    indices(Math.ceil(low / step), Math.floor(high / step) + 1).map((i) => i * step);
  const [xs, ys] = [ticks(west, east), ticks(south, north)];
  context.beginPath();
  for (const x of xs) view.trace(context, 2, (i) => [x, i ? north : south]);
  for (const y of ys) view.trace(context, 2, (i) => [i ? east : west, y]);
  Object.assign(context, { strokeStyle: colour, lineWidth: 1 }).setLineDash([]);
  context.stroke();
  return [xs, ys];
}

/** Paint a grid, and return its numbers and titles, each {left, top, text}. */
function paintAxes(context, view) {
  const step = roundStep(GRID_PIXELS * view.scale),
    [unit, symbol] = step < 500 ? [1, "m"] : [1e3, "km"];
  const [xs, ys] = paintGrid(context, view, step, INK.grid);
  const number = (value) => brief(value / unit, 10).replace("-", "−");
  return [
    { left: view.width - 70, top: view.height - 34, text: `East (${symbol})` },
    { left: 4, top: 4, text: `North (${symbol})` },
    ...xs.map((x) => ({ left: view.pixel(x, 0)[0] + 2, top: view.height - 17, text: number(x) })),
    ...ys.map((y) => ({ left: 4, top: view.pixel(0, y)[1] - 15, text: number(y) })),
  ];
}
