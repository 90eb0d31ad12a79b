// The time slider of one part, with play and, on a live page, following the newest frame.

const PLAY_STEP_MS = 120;
const LARGEST_PLAIN_TIME_S = 1e6;
const OPENING_S = 10; // the first interval's middle lies within this of a run's start
const DAY_S = 86400;
const TICK_PIXELS = 100;
const TICK_STEPS_S = [
  ...[0.01, 0.02, 0.05, 0.1, 0.2, 0.5],
  ...[1, 60].flatMap((unit) => [1, 2, 5, 10, 15, 30].map((count) => count * unit)),
  ...[1, 2, 3, 6, 12].map((hours) => hours * 3600),
];

class Clock {
  constructor(live, onMove) {
    Object.assign(this, {
      live,
      onMove,
      following: live,
      index: 0,
      first: [],
      last: [],
      originS: 0,
    });
    this.slider = el("input", {
      type: "range",
      min: 0,
      max: 0,
      step: 1,
      "aria-label": "Time",
      oninput: () => this.moveTo(+this.slider.value),
    });
    this.play = el("button", { onclick: () => this.setPlaying(!this.timer) }, "Play");
    this.follow = el(
      "button",
      {
        title: "Follow the newest interval",
        hidden: !live && "",
        onclick: () => {
          this.setPlaying(false);
          this.moveTo(Infinity);
        },
      },
      "Latest",
    );
    this.readout = el("output");
    this.root = el("div", { class: "clock" }, this.play, this.slider, this.readout, this.follow);
  }

  get count() {
    return this.last.length;
  }
  get time() {
    return this.last[this.index];
  }

  /** Take the frames' first and last times. A clock that is not following keeps its time. */
  setFrames(first, last, startUnixS) {
    const time = this.time;
    Object.assign(this, { first, last, startUnixS });
    this.originS = Math.abs(first[0]) > LARGEST_PLAIN_TIME_S ? Math.floor(first[0]) : 0;
    this.root.hidden = !this.count;
    this.slider.max = Math.max(this.count - 1, 0);
    this.show(this.following || time === undefined ? Infinity : this.indexAt(time));
  }

  indexAt(time) {
    const i = Math.min(after(this.last, time, undefined, true), this.count - 1);
    return i > 0 && time - this.last[i - 1] < this.first[i] - time ? i - 1 : i;
  }

  moveTo(index) {
    this.following = this.live && index >= this.count - 1;
    this.show(index);
    this.onMove();
  }

  /** Move to a time as an axis shows it. */
  moveToShown(time) {
    this.moveTo(this.indexAt(time + this.originS));
  }

  show(index) {
    this.index = Math.max(Math.min(index, this.count - 1), 0);
    this.slider.value = this.index;
    this.follow.setAttribute("aria-pressed", this.following);
    if (!this.count) return;
    const [from, to] = [this.first[this.index] - this.originS, this.time - this.originS];
    const digits = this.count > 1 && (this.last.at(-1) - this.first[0]) / this.count < 0.2 ? 2 : 1;
    const text = from === to ? `${fixed(to, digits)} s` : `${fixed(from)}–${fixed(to)} s`;
    const clock = this.startUnixS != null && `${this.dayOf(this.time)}${this.timeOfDay(this.time)} UTC`;
    fill(this.readout, [text, clock && el("small", {}, clock)]);
    this.slider.setAttribute("aria-valuetext", text);
  }

  setPlaying(playing) {
    clearInterval(this.timer);
    this.timer = playing ? setInterval(() => this.advance(), PLAY_STEP_MS) : null;
    this.play.textContent = playing ? "Pause" : "Play";
    if (playing && this.index >= this.count - 1) this.moveTo(0);
  }

  advance() {
    if (Panel.behind) return;
    this.moveTo(this.index + 1);
    if (this.index >= this.count - 1) this.setPlaying(false);
  }

  /** Times as an axis shows them: as they are, unless they are too large to read. */
  shown(times) {
    return Array.from(times, (time) => time - this.originS);
  }

  /** A time as hours, minutes and seconds of UTC, by arithmetic, since plots need thousands. */
  timeOfDay(time, digits = 0) {
    const ticks = Math.floor((this.startUnixS + time) * 10 ** digits + 1e-3),
      s = (((ticks / 10 ** digits) % DAY_S) + DAY_S) % DAY_S;
    const two = (value) => String(Math.floor(value)).padStart(2, "0");
    const seconds = (s % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
    return `${two(s / 3600)}:${two((s / 60) % 60)}:${seconds}`;
  }

  /** The date and time at which the frames begin, which for a whole run is its start. */
  begins() {
    return utc(this.startUnixS + (Math.abs(this.first[0]) > OPENING_S ? this.first[0] : 0));
  }

  /** The month and day to put before a time, if the frames take in more than a day. */
  dayOf(time) {
    const many = this.last.at(-1) - this.first[0] > DAY_S;
    return many ? utc(this.startUnixS + time).slice(5, 11) : "";
  }

  /** A time for a sentence: by the clock if that is known. */
  told(time) {
    if (this.startUnixS == null) return `${fixed(time - this.originS, 1)} s`;
    return this.dayOf(time) + this.timeOfDay(time, 1);
  }

  /** The time axis of a plot that is `width` pixels wide, and zoomed to the times `inView`. */
  axis(inView, width) {
    const [from, to] = this.shown([this.first[0], this.last.at(-1)]),
      pad = (to - from) / 80 || 1;
    const range = spanning([from - pad, to + pad]);
    if (this.startUnixS == null)
      return axis(this.originS ? `Time (s after ${this.originS})` : "Time (s)", range);
    const [first, last] = known(inView[0]) ? inView : [this.first[0] - pad, this.last.at(-1) + pad];
    const least = ((last - first) * TICK_PIXELS) / width;
    const step = TICK_STEPS_S.find((each) => each >= least) ?? DAY_S * Math.ceil(least / DAY_S);
    const [low, high] = [first, last].map((time) => (this.startUnixS + time) / step);
    const times = indices(Math.ceil(low), Math.floor(high) + 1).map(
      (i) => i * step - this.startUnixS,
    );
    const text = (time) => {
      if (last - first > DAY_S) return utc(Math.round(this.startUnixS + time)).slice(5, 16);
      return this.timeOfDay(time, step < 0.1 ? 2 : +(step < 1)).slice(0, step < 60 ? undefined : 5);
    };
    return axis("Time (UTC)", { ...range, tickvals: this.shown(times), ticktext: times.map(text) });
  }

  /** Move together with another clock. */
  link(other) {
    for (const [leader, follower] of [
      [this, other],
      [other, this],
    ]) {
      const own = leader.onMove;
      leader.onMove = () => {
        own();
        if (follower.leading || !follower.count) return;
        leader.leading = true;
        follower.moveTo(leader.following ? Infinity : follower.indexAt(leader.time));
        leader.leading = false;
      };
    }
  }
}
