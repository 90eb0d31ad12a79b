// The time slider of one part, with play and, on a live page, following the newest frame.

const PLAY_STEP_MS = 120;
const LARGEST_PLAIN_TIME_S = 1e6;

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
    const clock = this.startUnixS != null && `${utc(this.startUnixS + this.time).slice(11)} UTC`;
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

  axis() {
    const [from, to] = this.shown([this.first[0], this.last.at(-1)]),
      pad = (to - from) / 80 || 1;
    const title = this.originS ? `Time (s after ${this.originS})` : "Time (s)";
    return axis(title, spanning([from - pad, to + pad]));
  }
}
