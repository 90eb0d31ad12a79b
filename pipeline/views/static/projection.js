// The map is azimuthal equidistant about its origin, as `LocalFrame.to_map` is. Angles are degrees.

const WGS84 = { radius: 6378137, eccentricity2: 6.69437999014e-3 };
const MERCATOR_LIMIT = 85.0511;
const INVERSE_STEPS = 4; // each gains over two digits

class Projection {
  constructor({ lat_deg: lat, lon_deg: lon }) {
    Object.assign(this, { lon, sin: Math.sin(lat * DEGREE), cos: Math.cos(lat * DEGREE) });
    this.origin = this.inSpace(lat, lon);
    const flattened = 1 - WGS84.eccentricity2 * this.sin ** 2;
    this.eastRadius = WGS84.radius / Math.sqrt(flattened);
    this.northRadius = (this.eastRadius * (1 - WGS84.eccentricity2)) / flattened;
  }

  /** Earth-fixed coordinates, turned so that the origin's meridian is the first. */
  inSpace(lat, lon) {
    const [sin, cos, turn] = [
      Math.sin(lat * DEGREE),
      Math.cos(lat * DEGREE),
      (lon - this.lon) * DEGREE,
    ];
    const normal = WGS84.radius / Math.sqrt(1 - WGS84.eccentricity2 * sin ** 2);
    return [
      normal * cos * Math.cos(turn),
      normal * cos * Math.sin(turn),
      normal * (1 - WGS84.eccentricity2) * sin,
    ];
  }

  /** [east, north]: the chord from the origin, laid on the Earth's curve in its direction. */
  toMap(lat, lon) {
    const [x, east, z] = this.inSpace(lat, lon).map((value, i) => value - this.origin[i]);
    const north = z * this.cos - x * this.sin,
      level = Math.hypot(east, north);
    if (!level) return [0, 0];
    const radius = level ** 2 / (east ** 2 / this.eastRadius + north ** 2 / this.northRadius);
    const arc = 2 * radius * Math.asin(Math.min(Math.hypot(x, east, z) / (2 * radius), 1));
    return [(arc * east) / level, (arc * north) / level];
  }

  /** [lat, lon], by correcting a sphere's answer. The longitude stays within 180° of the origin's. */
  fromMap(east, north) {
    let aim = [east, north];
    for (let step = 0; step < INVERSE_STEPS; step++) {
      const [x, y] = this.toMap(...this.onSphere(...aim));
      aim = [aim[0] + east - x, aim[1] + north - y];
    }
    return this.onSphere(...aim);
  }

  onSphere(east, north) {
    const arc = Math.hypot(east, north) / this.eastRadius,
      bearing = Math.atan2(east, north);
    const [side, ahead, up] = [
      Math.sin(arc) * Math.sin(bearing),
      Math.sin(arc) * Math.cos(bearing),
      Math.cos(arc),
    ];
    const [x, z] = [up * this.cos - ahead * this.sin, up * this.sin + ahead * this.cos];
    return [Math.atan2(z, Math.hypot(x, side)) / DEGREE, this.lon + Math.atan2(side, x) / DEGREE];
  }
}

/** Web Mercator's [x, y], as shares of the world from its north-west corner, and back. */
function toMercator(lat, lon) {
  const limited = Math.max(Math.min(lat, MERCATOR_LIMIT), -MERCATOR_LIMIT);
  return [(lon + 180) / 360, (1 - Math.asinh(Math.tan(limited * DEGREE)) / Math.PI) / 2];
}

const fromMercator = (x, y) => [
  Math.atan(Math.sinh(Math.PI * (1 - 2 * y))) / DEGREE,
  360 * x - 180,
];

/** Which part of the map a panel shows: its middle [m], metres per pixel, and size in pixels. */
class Viewport {
  constructor(x, y, scale, width, height) {
    Object.assign(this, { x, y, scale, width, height });
  }

  pixel(east, north) {
    return [
      this.width / 2 + (east - this.x) / this.scale,
      this.height / 2 - (north - this.y) / this.scale,
    ];
  }

  place(left, top) {
    return [
      this.x + (left - this.width / 2) * this.scale,
      this.y - (top - this.height / 2) * this.scale,
    ];
  }

  holds([left, top], margin = 0) {
    return (
      left >= margin && left <= this.width - margin && top >= margin && top <= this.height - margin
    );
  }

  /** Add a line to a canvas's path. A point that is not known breaks it. */
  trace(context, count, pointAt) {
    for (let i = 0, joined = false; i < count; i++) {
      const [left, top] = this.pixel(...pointAt(i));
      if (joined) context.lineTo(left, top);
      else context.moveTo(left, top);
      joined = known(left + top);
    }
  }

  /** A cleared canvas's context, which takes this view's pixels. */
  contextOf(canvas) {
    const [width, height] = [this.width, this.height].map((size) =>
      Math.round(size * devicePixelRatio),
    );
    if (canvas.width !== width || canvas.height !== height)
      Object.assign(canvas, { width, height });
    const context = canvas.getContext("2d");
    context.reset();
    context.scale(width / this.width, height / this.height);
    return Object.assign(context, { lineJoin: "round" });
  }
}
