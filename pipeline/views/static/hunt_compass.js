// A hunt's compass and direction spectrum. Both are drawn as the driver sees them: ahead is up.

const HUNT_INK = { bearing: "#ffd84d", advice: "#6ee7a0", spectrum: "#7fb2e5" };
const ROSE_RADIUS = 80;
const SPECTRUM_RADII = [14, 62];
const LEAST_SPAN_DB = 6; // so that a flat spectrum looks flat

const signed = (angleDeg) => ((((angleDeg + 180) % 360) + 360) % 360) - 180;
const threeFigures = (angleDeg) => `${String(Math.round(angleDeg) % 360).padStart(3, "0")}°`;
const polar = (angleDeg, radius) =>
  [Math.sin(angleDeg * DEGREE), -Math.cos(angleDeg * DEGREE)].map((v) => (v * radius).toFixed(1));

/** An angle from the car's front, as in "35° right". */
function sideOf(angleDeg) {
  const angle = Math.round(signed(angleDeg));
  if (Math.abs(angle) % 180 === 0) return angle ? "behind" : "ahead";
  return `${Math.abs(angle)}° ${angle < 0 ? "left" : "right"}`;
}

const spanOf = (spectrumDb) => Math.max(-Math.min(...spectrumDb), LEAST_SPAN_DB);

function roseNodes(headingDeg) {
  const turn = known(headingDeg) ? -headingDeg : 0;
  const ticks = indices(0, 36).map((i) => {
    const ends = [ROSE_RADIUS, ROSE_RADIUS - (i % 3 ? 3 : 6)].map((r) => polar(turn + 10 * i, r));
    return `M${ends[0]}L${ends[1]}`;
  });
  const letters = [..."NESW"].map((letter, i) => {
    const [x, y] = polar(turn + 90 * i, ROSE_RADIUS - 14);
    return svg("text", { x, y, class: i ? "point" : "point north" }, letter);
  });
  return [
    svg("circle", { r: ROSE_RADIUS, class: "dial" }),
    svg("path", { d: ticks.join(""), class: "ticks" }),
    ...(known(headingDeg) ? letters : []),
  ];
}

function lobeNode(spectrumDb) {
  const [inner, outer] = SPECTRUM_RADII,
    span = spanOf(spectrumDb);
  const points = spectrumDb.map((db, angle) => polar(angle, outer + ((outer - inner) * db) / span));
  return svg("path", { d: `M${points.join("L")}Z`, class: "lobe" });
}

/** The reading's needle stays on its true bearing as the car turns, if that is known. */
function compassNodes(headingDeg, reading, fix, colour) {
  const at = (angle, name, attributes) =>
    known(angle) && svg("path", { ...attributes, class: name, transform: `rotate(${angle})` });
  const fromFront = (trueDeg) => (known(trueDeg) && known(headingDeg) ? trueDeg - headingDeg : NaN);
  const swing = fromFront(reading?.bearing_deg) - reading?.relative_deg || 0;
  const needle = "M0,-78L9,-54H3V-12H-3V-54H-9Z",
    dot = `M0,-82${circle(5).replace("M", "m")}`;
  return [
    ...roseNodes(headingDeg),
    reading &&
      svg(
        "g",
        { class: "reading", transform: `rotate(${swing})` },
        reading.spectrum_db && lobeNode(reading.spectrum_db),
        at(reading.relative_mirror_deg, "mirror", { d: needle }),
        at(reading.relative_deg, "needle", { d: needle }),
      ),
    svg("path", { d: "M0,-11L7,8L0,4L-7,8Z", fill: INK.accent }),
    at(fromFront(fix?.course_deg), "course", { d: "M0,-99L11,-82H-11Z", fill: HUNT_INK.advice }),
    fix?.range_observable &&
      at(fromFront(fix.bearing_deg), "target", { d: dot, fill: colour }),
  ].filter(Boolean);
}

/** The spectrum against the angle from ahead, in a box of 400 by 120. */
function spectrumNodes(reading) {
  const [left, right, top, bottom] = [40, 380, 8, 100],
    levels = reading?.spectrum_db;
  if (!levels) return [svg("text", { x: 200, y: 60 }, "No spectrum yet")];
  const span = spanOf(levels),
    xOf = (angle) => left + ((angle + 180) / 360) * (right - left);
  const points = indices(-180, 181).map((angle) => [
    xOf(angle).toFixed(1),
    (top - ((bottom - top) * levels.at(angle)) / span).toFixed(1),
  ]);
  const upright = (angle) => `M${xOf(angle)},${top}V${bottom}`;
  const names = ["behind", "left", "ahead", "right", "behind"];
  return [
    svg("path", { d: names.map((_, i) => upright(90 * i - 180)).join(""), class: "rules" }),
    svg("path", { d: `M${left},${bottom}L${points.join("L")}V${bottom}Z`, class: "lobe" }),
    svg("path", { d: upright(signed(reading.relative_deg)), stroke: HUNT_INK.bearing }),
    ...names.map((name, i) => svg("text", { x: xOf(90 * i - 180), y: 112 }, name)),
    svg("text", { x: 19, y: top }, "0 dB"),
    svg("text", { x: 19, y: bottom - 4 }, fixed(-span)),
  ];
}
