// Move a chart by mouse, fingers or keys. It takes the wheel and fingers only once it has the
// focus, so that they scroll the page until it is clicked or tapped.

const CLICK_PIXELS = 5;
const WHEEL_PIXELS = 300; // that double the scale
const KEY_MOVES = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const KEY_ZOOMS = { "+": 2, "=": 2, "-": 0.5 };
const KEY_PIXELS = 60;

function listenForGestures(chart, surface) {
  const pointers = new Map();
  let travel = 0,
    pressed = null;
  const pointOf = (event) => {
    const { left, top } = surface.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  };
  const grip = () => {
    const [a, b = a] = pointers.values();
    return {
      middle: [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2],
      width: Math.hypot(a[0] - b[0], a[1] - b[1]),
    };
  };
  const release = (event) => pointers.delete(event.pointerId);
  const listeners = {
    pointerdown(event) {
      if (event.button) return;
      if (!pointers.size) [travel, pressed] = [0, event.target.closest(".mark")?.mark];
      pointers.set(event.pointerId, pointOf(event));
      surface.setPointerCapture(event.pointerId);
    },
    pointermove(event) {
      chart.point(pointOf(event));
      const scrolling = event.pointerType === "touch" && document.activeElement !== surface;
      if (!pointers.has(event.pointerId) || scrolling) return;
      const before = grip();
      pointers.set(event.pointerId, pointOf(event));
      const { middle, width } = grip();
      travel += Math.hypot(...middle.map((value, i) => value - before.middle[i]));
      if (travel > CLICK_PIXELS || width)
        chart.move(before.middle, middle, width / before.width || 1);
    },
    pointerup(event) {
      if (release(event) && travel <= CLICK_PIXELS && pressed?.id != null)
        chart.onChoose(pressed.id);
    },
    pointercancel: release,
    pointerleave: () => chart.point(null),
    dblclick: () => chart.refit(),
    wheel(event) {
      if (!event.ctrlKey && document.activeElement !== surface) return;
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 40 : 1);
      chart.move(pointOf(event), pointOf(event), 2 ** (-pixels / WHEEL_PIXELS));
    },
    keydown(event) {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (KEY_ZOOMS[event.key]) chart.zoom(KEY_ZOOMS[event.key]);
      else if (KEY_MOVES[event.key])
        chart.move(
          [0, 0],
          KEY_MOVES[event.key].map((step) => step * KEY_PIXELS),
          1,
        );
      else return;
      event.preventDefault();
    },
  };
  for (const [name, listener] of Object.entries(listeners))
    surface.addEventListener(name, listener, { passive: false });
}
