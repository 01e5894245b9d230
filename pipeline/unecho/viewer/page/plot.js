// One of the Bokeh plots that figures.py lays out.

import colours from "./colours.js";
import { $, axisLabel, clamp, element, nearest, state, tell } from "./state.js";

export async function plotsReady() {
  while (!window.Bokeh?.documents[0]?.is_idle) await new Promise((go) => setTimeout(go, 10));
}

export class Plot {
  constructor(name) {
    this.name = name;
    this.model = Bokeh.documents[0].get_model_by_name(name);
    this.box = $(name).querySelector(":scope > .plot");
    this.box.append(element("p", "", { className: "message" }), element("progress", "", { value: 1 }));
    this.whole = {};
    this.Pixels = this.part("picture")?.data.image[0].constructor;
  }

  part(name) { return Bokeh.documents[0].get_model_by_name(`${this.name}.${name}`); }
  range(axis) { return this.model[`${axis}_range`]; }
  get visible() { return this.box.offsetParent !== null; }
  get rows() { return this.pixels(this.box.clientHeight - this.model.min_border_top - this.model.min_border_bottom); }
  get columns() { return this.pixels(this.box.clientWidth - this.model.min_border_left - this.model.min_border_right); }
  pixels(length) { return clamp(Math.round(length * Math.min(devicePixelRatio, 2)), 50, 4000); }

  /** Set the columns of a data source. A null, as JSON has for NaN, leaves a gap. */
  fill(name, columns) {
    const gaps = (values) => values.map((v) => (Array.isArray(v) ? gaps(v) : v ?? NaN));
    this.part(name).data = Object.fromEntries(Object.entries(columns).map(([k, v]) => [k, gaps(v)]));
  }

  /** Show a message over the plot, and how far its work has come. */
  say(message, progress = 1) {
    this.box.querySelector(".message").textContent = message;
    this.box.querySelector("progress").value = progress;
  }

  /** Label the ends of a map's colours; or hide their bar. */
  scale(ends) {
    const scale = $(this.name).querySelector(".scale"), [low, bar, high] = scale.children;
    scale.hidden = !ends;
    [low.textContent, high.textContent] = ends ?? [];
    bar.style.background = `linear-gradient(to right, ${colours.measure.filter((_, n) => n % 25 === 0)})`;
  }

  /** Draw a picture from the server; or, with none, say why. */
  draw(picture, palette, message = "", progress = 1) {
    this.say(message, progress);
    const mapper = this.part("colours");
    if (mapper.palette !== colours[palette]) mapper.palette = colours[palette];
    if (picture === this.picture) return;
    this.picture = picture;
    const { x = [0, 1], y = [0, 1], shape = [1, 1], pixels = "/w==" } = picture ?? {};
    const text = atob(pixels), bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
    this.part("picture").data = {
      image: [new this.Pixels(bytes, shape)], x: [x[0]], y: [y[0]], dw: [x[1] - x[0]], dh: [y[1] - y[0]],
    };
  }

  /** `caption` is what the title must add to be true of the picture. */
  title(text, caption = []) {
    const heading = $(this.name).querySelector("h2"), words = caption.filter(Boolean).join(", ");
    heading.replaceChildren(text, element("small", ` ${words}`));
    heading.title = words;
  }

  /** Say how far an axis runs. A zoom is kept unless that has changed. */
  extend(axis, start, end) {
    if (String(this.whole[axis]) === String([start, end])) return;
    this.whole[axis] = [start, end];
    // Bokeh would hold the new range to the old bounds, if it were given both at once.
    for (const part of [{ bounds: null }, { start, end }, { bounds: [Math.min(start, end), Math.max(start, end)] }]) this.range(axis).setv(part);
  }

  /** Show the part of an axis between two values; with none, all of it. */
  zoom(axis, view) {
    const [start, end] = this.whole[axis], [low, high] = [Math.min(start, end), Math.max(start, end)];
    const part = view?.length === 2 && view[0] < view[1] && view[0] < high && view[1] > low ? view.map((at) => clamp(at, low, high)) : [low, high];
    this.range(axis).setv({ start: part[+(start > end)], end: part[+(start < end)] });
  }

  zoomOut() { for (const axis in this.whole) this.zoom(axis); }

  /** The first and last label in view along an axis that counts positions, or null if all are. */
  labelsInView(axis, labels) {
    return this.zoomed(axis)?.map((at, end) => labels[clamp(Math.round(at + (end ? -0.001 : 0.001)), 0, labels.length - 1)]) ?? null;
  }

  zoomToLabels(axis, labels, ends) { this.zoom(axis, ends?.map((label, end) => nearest(labels, label) + end - 0.5)); }

  /** The least and greatest values in view along an axis, or null if all is in view. */
  zoomed(axis) {
    const { start, end, bounds } = this.range(axis);
    const view = [Math.min(start, end), Math.max(start, end)];
    return !bounds || (view[0] <= bounds[0] && view[1] >= bounds[1]) ? null : view;
  }

  onRange(axis, listener) { this.range(axis).change.connect(listener); }

  /** Call a listener once a zoom, a pan or a change of size has come to rest. */
  onView(axes, listener) {
    let timer;
    const soon = () => { clearTimeout(timer); timer = setTimeout(() => { listener(); tell("view"); }, 80); };
    for (const axis of axes) this.onRange(axis, soon);
    new ResizeObserver(soon).observe(this.box);
  }

  /** Mark an axis, which counts positions, with round values among their ascending labels. */
  label(axis, labels, name) {
    const { start, end } = this.range(axis);
    const [first, last] = [Math.min(start, end), Math.max(start, end)].map((at) => clamp(Math.round(at), 0, labels.length - 1));
    const room = axis === "x" ? this.box.clientWidth / 70 : this.box.clientHeight / 45;
    const rough = Math.max(1, (labels[last] - labels[first]) / Math.max(2, room));
    const step = [1, 2, 5, 10].map((m) => m * 10 ** Math.floor(Math.log10(rough))).find((s) => s >= rough);
    const marks = new Map();
    let previous = -Infinity;
    for (let value = Math.ceil(labels[first] / step) * step; value <= labels[last]; value += step) {
      const at = nearest(labels, value);
      if (at - previous < (0.6 * (last - first)) / room) continue;
      marks.set((previous = at), String(Math.round(labels[at])));
    }
    // Labels that jump, as from one sail line to the next, have few round values among them.
    if (marks.size < Math.max(1, room / 4) && labels.length) {
      marks.clear();
      for (let at = first; at <= last; at += Math.ceil((last - first + 1) / room)) marks.set(at, String(Math.round(labels[at])));
    }
    this.mark(axis, marks, name);
  }

  /** Write texts at some positions along an axis. */
  mark(axis, marks, name) {
    const model = (axis === "x" ? this.model.below : this.model.left)[0];
    const key = JSON.stringify([...marks, name]);
    if (key === this[`${axis}Marks`]) return;
    this[`${axis}Marks`] = key;
    model.ticker.ticks = [...marks.keys()];
    model.setv({ major_label_overrides: marks, axis_label: axisLabel(name) });
  }

  /** The frame in the window's pixels. Its right and top margins are fixed. */
  get frame() {
    const { right, top } = this.box.getBoundingClientRect();
    const { inner_width: width, inner_height: height, min_border_right, min_border_top } = this.model;
    return { left: right - min_border_right - width, top: top + min_border_top, width, height };
  }

  /** Where a pointer is, in the plot's own units. */
  at({ clientX, clientY }) {
    const { left, top, width, height } = this.frame, [x, y] = [this.range("x"), this.range("y")];
    const [across, down] = [(clientX - left) / width, (clientY - top) / height];
    return {
      x: x.start + clamp(across, 0, 1) * (x.end - x.start),
      y: y.end + clamp(down, 0, 1) * (y.start - y.end),
      inside: across >= 0 && across <= 1 && down >= 0 && down <= 1,
    };
  }

  /** Where a point is, in the window's pixels. */
  pixelOf(xValue, yValue) {
    const { left, top, width, height } = this.frame, [x, y] = [this.range("x"), this.range("y")];
    return [left + (width * (xValue - x.start)) / (x.end - x.start), top + (height * (yValue - y.end)) / (y.start - y.end)];
  }

  /** Call a listener on a click that is not the end of a drag. */
  onClick(listener) {
    let down;
    this.box.addEventListener("pointerdown", (event) => (down = event), true);
    this.box.addEventListener("pointerup", (event) => {
      const still = down && Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) < 4;
      if (still && event.button === 0 && this.at(event).inside) listener(this.at(event));
    }, true);
  }

  /** Take from Bokeh the drags that `wanted` says yes to, and tell a listener of both their ends. */
  onDrag(wanted, listener) {
    let from = null;
    const follow = (event) => {
      if (!from) return;
      const ended = event.type === "pointerup", far = Math.hypot(event.clientX - from.clientX, event.clientY - from.clientY) >= 4;
      if (far) listener(this.at(from), this.at(event), ended);
      if (ended) from = null;
    };
    this.box.addEventListener("pointerdown", (event) => {
      if (event.button !== 0 || !wanted(event) || !this.at(event).inside) return;
      from = event;
      event.stopPropagation();
      this.box.setPointerCapture(event.pointerId);
    }, true);
    for (const type of ["pointermove", "pointerup"]) this.box.addEventListener(type, follow, true);
  }

  /** Show in the footer what `describe` says of the point under the pointer. */
  onHover(describe) {
    this.box.addEventListener("pointermove", (event) => {
      const at = this.at(event);
      $("readout").textContent = at.inside && state.grid ? describe(at).filter(Boolean).join("  ·  ") : "";
    }, true);
    this.box.addEventListener("pointerleave", () => ($("readout").textContent = ""));
  }

  /** A drag draws a box to zoom to; with Shift, it pans. */
  panWithShift() {
    const choose = ({ shiftKey }) => {
      const tool = this.part(shiftKey ? "pan" : "zoom");
      if (!tool.active) tool.active = true;
    };
    this.box.addEventListener("pointerdown", choose, true);
  }
}
