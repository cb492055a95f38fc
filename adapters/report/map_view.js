// What part of the map is shown, and the mouse, touch and keys that change it.

const MOST_ZOOM = 512;
const CLICK_PIXELS = 5;
const KEY_PIXELS = 40;

class View {
  constructor(size) {
    Object.assign(this, { size, zoom: 1, x: size[0] / 2, y: size[1] / 2 });
  }

  resize(width, height) {
    Object.assign(this, { width, height, fit: 0.92 * Math.min(width / this.size[0], height / this.size[1]) });
  }

  get scale() {
    return this.fit * this.zoom;
  }

  left(x) {
    return (x - this.x) * this.scale + this.width / 2;
  }

  top(y) {
    return (y - this.y) * this.scale + this.height / 2;
  }

  place(left, top) {
    return [this.x + (left - this.width / 2) / this.scale, this.y + (top - this.height / 2) / this.scale];
  }

  // The centre stays on the map, so the map cannot be lost.
  pan(right, down) {
    this.x = Math.min(Math.max(this.x - right / this.scale, 0), this.size[0]);
    this.y = Math.min(Math.max(this.y - down / this.scale, 0), this.size[1]);
  }

  zoomBy(factor, left = this.width / 2, top = this.height / 2) {
    const [x, y] = this.place(left, top);
    this.zoom = Math.min(Math.max(this.zoom * factor, 1), MOST_ZOOM);
    this.pan(left - this.left(x), top - this.top(y));
  }

  reset() {
    Object.assign(this, { zoom: 1, x: this.size[0] / 2, y: this.size[1] / 2 });
  }
}

// Calls moved() after each change of the view, and point(place) and pick(place), with null for no place.
function steer(canvas, view, { moved, point, pick }) {
  const pointers = new Map();
  let travelled = 0;
  const pixel = (event) => {
    const box = canvas.getBoundingClientRect();
    return [event.clientX - box.left, event.clientY - box.top];
  };
  const grip = () => {
    const [first, second = first] = pointers.values();
    const apart = Math.hypot(first[0] - second[0], first[1] - second[1]);
    return { left: (first[0] + second[0]) / 2, top: (first[1] + second[1]) / 2, apart };
  };

  canvas.addEventListener("pointerdown", (event) => {
    if (event.button !== 0) return;
    canvas.setPointerCapture(event.pointerId);
    travelled = pointers.size ? Infinity : 0;
    pointers.set(event.pointerId, pixel(event));
  });
  canvas.addEventListener("pointermove", (event) => {
    if (!pointers.has(event.pointerId)) return point(view.place(...pixel(event)));
    const before = grip();
    pointers.set(event.pointerId, pixel(event));
    const after = grip();
    travelled += Math.hypot(after.left - before.left, after.top - before.top);
    view.pan(after.left - before.left, after.top - before.top);
    if (before.apart && after.apart) view.zoomBy(after.apart / before.apart, after.left, after.top);
    moved();
  });
  canvas.addEventListener("pointerup", (event) => {
    if (pointers.delete(event.pointerId) && travelled < CLICK_PIXELS) pick(view.place(...pixel(event)));
  });
  canvas.addEventListener("pointercancel", (event) => pointers.delete(event.pointerId));
  canvas.addEventListener("pointerleave", () => point(null));

  const wheel = (event) => {
    if (!event.deltaY || (event.deltaY > 0 && view.zoom === 1)) return; // a reader on the way down the page
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 33 : 1);
    view.zoomBy(2 ** Math.min(Math.max(-pixels / (event.ctrlKey ? 70 : 200), -1), 1), ...pixel(event));
    moved();
  };
  canvas.addEventListener("wheel", wheel, { passive: false });

  const keys = {
    ArrowLeft: () => view.pan(KEY_PIXELS, 0),
    ArrowRight: () => view.pan(-KEY_PIXELS, 0),
    ArrowUp: () => view.pan(0, KEY_PIXELS),
    ArrowDown: () => view.pan(0, -KEY_PIXELS),
    "+": () => view.zoomBy(2),
    "=": () => view.zoomBy(2),
    "-": () => view.zoomBy(0.5),
    0: () => view.reset(),
    Enter: () => pick([view.x, view.y]),
    Escape: () => pick(null),
  };
  canvas.addEventListener("keydown", (event) => {
    if (!Object.hasOwn(keys, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    point(null);
    keys[event.key]();
    moved();
  });
}
