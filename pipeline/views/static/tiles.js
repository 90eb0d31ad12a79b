// Street tiles, bent from Web Mercator onto the map. Only a page that was given some has any.

const TILE_PIXELS = 256;
const MAX_TILES_IN_VIEW = 200;
const CACHED_TILES = 600;
const TILE_WAIT_MS = 150; // until the view is still, so that a zoom does not ask for every level
const TILE_RETRY_MS = 60e3;
const BEND_PIXELS = 0.25; // how far a piece of a tile may lie from its true place
const MAX_PIECES = 16;

class TileLayer {
  /** What the page was told of its tiles, if anything. */
  static source = null;

  constructor(onLoad) {
    Object.assign(this, { onLoad, cache: new Map(), wanted: new Set(), covered: new Set() });
  }

  /** "loading", and then "shown" or, with no tile of this view to be had, "none". */
  get state() {
    const waiting = this.wanted.size || [...this.cache.values()].some((tile) => !tile.settledAt);
    return waiting ? "loading" : this.covered.size ? "shown" : "none";
  }

  /** The zoom and the [x, y] of the tiles that a view needs. Beyond the date line, x runs on. */
  inView(view, projection) {
    const { zooms } = TileLayer.source,
      [lat, lon] = projection.fromMap(view.x, view.y);
    const worldM = 2 * Math.PI * WGS84.radius * Math.cos(lat * DEGREE);
    const best = Math.round(Math.log2(worldM / (TILE_PIXELS * view.scale)));
    const zoom = zooms.findLast((each) => each <= best) ?? zooms[0],
      size = 2 ** zoom;
    const corners = indices(0, 25).map((i) => {
      const place = view.place(((i % 5) * view.width) / 4, (Math.floor(i / 5) * view.height) / 4);
      const [north, east] = projection.fromMap(...place);
      return toMercator(north, east - 360 * Math.round((east - lon) / 360));
    });
    const [[west, east], [north, south]] = [0, 1].map((axis) =>
      extent(corners.map((corner) => Math.floor(corner[axis] * size))),
    );
    if (!((east - west + 1) * (south - north + 1) <= MAX_TILES_IN_VIEW)) return { zoom, tiles: [] };
    const rows = indices(Math.max(north, 0), Math.min(south + 1, size));
    return { zoom, tiles: indices(west, east + 1).flatMap((x) => rows.map((y) => [x, y])) };
  }

  paint(context, view, projection) {
    const { zoom, tiles } = this.inView(view, projection);
    Object.assign(this, { zoom, projection, wanted: new Set(), covered: new Set() });
    context.imageSmoothingQuality = "high";
    for (const [x, y] of tiles) {
      const found = this.finest(zoom, x, y);
      if (!found) continue;
      this.covered.add(tileKey(zoom, x, y));
      const pixelAt = (u, v) =>
        view.pixel(...projection.toMap(...fromMercator((x + u) / 2 ** zoom, (y + v) / 2 ** zoom)));
      paintBent(context, found, pixelAt);
    }
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.load(), TileLayer.source.pictures ? 0 : TILE_WAIT_MS);
  }

  /** Whether the last painting put a tile, which has its own names of places, over a point. */
  covers(east, north) {
    if (!this.covered.size) return false;
    const shares = toMercator(...this.projection.fromMap(east, north));
    return this.covered.has(
      tileKey(this.zoom, ...shares.map((s) => Math.floor(s * 2 ** this.zoom))),
    );
  }

  /** The part of a loaded picture that shows a tile. The best that may yet come is wanted. */
  finest(zoom, x, y) {
    const { zooms, pictures } = TileLayer.source;
    let asked = false;
    for (const level of zooms.filter((each) => each <= zoom).reverse()) {
      const parts = 2 ** (zoom - level),
        [column, row] = [Math.floor(x / parts), Math.floor(y / parts)];
      const key = tileKey(level, column, row),
        tile = this.cache.get(key);
      if (tile?.image) {
        const size = tile.image.naturalWidth / parts;
        return {
          image: tile.image,
          left: (x - column * parts) * size,
          top: (y - row * parts) * size,
          size,
        };
      }
      if ((pictures && !pictures[key]) || Date.now() - tile?.settledAt < TILE_RETRY_MS) continue;
      if (!asked && (!tile || tile.settledAt)) this.wanted.add(key);
      asked = true;
    }
    return null;
  }

  load() {
    const { address, pictures } = TileLayer.source;
    for (const key of this.wanted) {
      const [z, x, y] = key.split("/"),
        fields = { z, x, y, "-y": 2 ** z - 1 - y };
      const [tile, image] = [{}, new Image()];
      image.onload = image.onerror = (event) => {
        Object.assign(tile, { settledAt: Date.now(), image: event.type === "load" && image });
        this.onLoad();
      };
      image.src = pictures ? pictures[key] : address.replace(/{(.*?)}/g, (_, name) => fields[name]);
      this.cache.set(key, tile);
      if (this.cache.size > CACHED_TILES) this.cache.delete(this.cache.keys().next().value);
    }
    this.wanted.clear();
  }
}

const tileKey = (zoom, x, y) => `${zoom}/${((x % 2 ** zoom) + 2 ** zoom) % 2 ** zoom}/${y}`;

/** Paint a square of a picture in pieces that are small enough to be parallelograms. */
function paintBent(context, { image, left, top, size }, pixelAt) {
  const [a, b, c, d] = [pixelAt(0, 0), pixelAt(1, 0), pixelAt(0, 1), pixelAt(1, 1)];
  const bend = Math.hypot(...[0, 1].map((i) => a[i] + d[i] - b[i] - c[i]));
  const count = Math.min(Math.ceil(Math.sqrt(bend / BEND_PIXELS)) || 1, MAX_PIECES),
    piece = size / count;
  for (let i = 0; i < count ** 2; i++) {
    const [u, v] = [i % count, Math.floor(i / count)];
    const [corner, right, below] = [
      [u, v],
      [u + 1, v],
      [u, v + 1],
    ].map(([x, y]) => pixelAt(x / count, y / count));
    const [across, down] = [right, below].map((end) => end.map((value, k) => value - corner[k]));
    const overlap = 0.5 / Math.hypot(...across); // half a pixel, so that no seam shows
    context.save();
    context.transform(...across, ...down, ...corner);
    context.drawImage(
      ...[image, left + u * piece, top + v * piece, piece, piece],
      ...[-overlap, -overlap, 1 + 2 * overlap, 1 + 2 * overlap],
    );
    context.restore();
  }
}
