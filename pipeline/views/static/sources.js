// Where maps and ground come from: the report itself, or the server. Both kinds of maps hold
// frames `first` to `last`.

const CACHED_FRAMES = 400;
const CACHED_GROUNDS = 6;

class Unreachable extends Error {}

async function inflate(bytes) {
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** Ask the server, and read its answer as "text" or "arrayBuffer". */
async function ask(path, form, timeoutMs = 30e3) {
  try {
    const response = await fetch(path, {
      cache: "no-store",
      signal: AbortSignal.timeout(timeoutMs),
    });
    if (!response.ok) throw new Error(response.statusText);
    return await response[form]();
  } catch (error) {
    throw new Unreachable(error.message);
  }
}

class StoredMaps {
  async held(radar, first, last) {
    const { frames, whole: everything } = radar.maps;
    if (frames !== this.frames) Object.assign(this, { frames, cache: new Map() });
    if (first === 0 && last === frames.length - 1) return inflate(bytesOf(everything));
    const maps = await Promise.all(indices(first, last + 1).map((i) => this.frame(frames, i)));
    const levels = maps[0].slice();
    for (const map of maps.slice(1)) {
      for (let i = 0; i < levels.length; i++) if (map[i] > levels[i]) levels[i] = map[i];
    }
    return levels;
  }

  frame(frames, i) {
    if (!this.cache.has(i)) this.cache.set(i, inflate(bytesOf(frames[i])));
    const frame = this.cache.get(i);
    if (this.cache.size > CACHED_FRAMES) this.cache.delete(this.cache.keys().next().value);
    return frame;
  }
}

class ServedMaps {
  constructor(run) {
    this.run = run;
  }

  async held(radar, first, last, station = "") {
    const start = radar.start + first * radar.pool;
    const stop = Math.min(radar.start + (last + 1) * radar.pool, radar.stop);
    const query = new URLSearchParams({ run: this.run, station, start, stop });
    return inflate(await ask(`page/map?${query}`, "arrayBuffer"));
  }
}

class Grounds {
  /** A report's own; a live page has none, and asks. */
  constructor(stored) {
    this.stored = stored;
    this.known = new Map(stored?.map((ground) => [`${new URLSearchParams(ground.area)}`, ground]));
  }

  async of(area) {
    const query = `${new URLSearchParams(area)}`;
    if (!this.known.has(query))
      this.known.set(query, parseData(await ask(`page/ground?${query}`, "text")));
    const ground = this.known.get(query);
    if (!this.stored && this.known.size > CACHED_GROUNDS)
      this.known.delete(this.known.keys().next().value);
    return ground;
  }
}
