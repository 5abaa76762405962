// A figure's panels on one canvas, under a legend whose names hide their series. `charts.py` describes the panels.
import { echarts } from "nicegui-echart";
import { make } from "/browser/bench.js";
import { framesOf, legendKey, valuesAt } from "/browser/chart_frames.js";
import { optionOf } from "/browser/chart_option.js";
import { sampleOf } from "/browser/chart_series.js";
import { valuesUnder } from "/browser/chart_values.js";

// A chart is drawn only while it is in view or nearly so, which keeps a long page as quick as a short one.
const NEAR = 100;
// A drag of fewer pixels than these along an axis leaves that axis alone.
const LEAST_DRAG = 10;

export class ChartFigure {
  constructor(words) {
    Object.assign(this, { hidden: new Set(), windows: new Map(), frames: [] });
    const tool = (icon, label, onclick) => {
      const sign = make("i", { className: "material-icons", "aria-hidden": "true" }, icon);
      return make("button", { onclick, title: label, "aria-label": label }, sign);
    };
    this.legend = make("span", { className: "legend" });
    this.tools = make(
      "span",
      { className: "tools", title: words.zoomHint },
      tool("zoom_in", words.zoomIn, () => this.zoom(0.5)),
      tool("zoom_out", words.zoomOut, () => this.zoom(2)),
      tool("fit_screen", words.reset, () => this.reset()),
    );
    this.canvas = make("div", { className: "canvas", role: "img" });
    this.values = make("div", { className: "values", hidden: true });
    this.guide = make("div", { hidden: true });
    const gestures = {
      onpointerdown: (event) => this.press(event),
      onpointermove: (event) => this.point(event),
      onpointerup: (event) => this.release(event),
      onpointerleave: () => this.leave(),
      ondblclick: () => this.reset(),
    };
    this.plot = make("div", { className: "plot", ...gestures }, this.canvas, this.guide, this.values);
    this.remarks = make("div", { className: "remarks" });
    this.caption = make("figcaption");
    const top = make("div", { className: "top" }, this.legend, this.tools);
    this.element = make("figure", { className: "chart" }, top, this.plot, this.remarks, this.caption);
    this.watchers = [
      new IntersectionObserver(() => this.draw(), { scrollMargin: `${NEAR}px` }),
      new ResizeObserver(() => this.canvas.clientWidth !== this.width && requestAnimationFrame(() => this.draw(true))),
    ];
    for (const watcher of this.watchers) watcher.observe(this.canvas);
  }

  show(described, caption, label) {
    this.described = described;
    if (this.captionText !== caption) this.caption.innerHTML = this.captionText = caption;
    this.canvas.ariaLabel = label;
    this.remarks.textContent = described.remarks.join(" ");
    this.list(described.panels.flatMap((panel) => panel.series));
    this.draw(true);
  }

  list(series) {
    const named = [...Map.groupBy(series.filter((each) => each.name), legendKey)];
    // A pin of several curves is told by its marker alone.
    const plain = (pin) => ({ ...pin, kind: pin.kind === "bars" ? "bars" : "line", colour: pin.keepsColour ? "#333" : pin.colour, dashes: [], outline: false });
    const samples = named.map(([, [first]]) => sampleOf(first.pin === undefined ? first : plain(first)));
    const listed = JSON.stringify([named.map(([key]) => key), samples.map((sample) => sample.outerHTML)]);
    if (listed === this.listed) return;
    this.listed = listed;
    const entry = ([key, [{ name }]], place) => {
      const button = make("button", { "aria-pressed": !this.hidden.has(key) }, samples[place], name);
      button.onclick = () => {
        if (!this.hidden.delete(key)) this.hidden.add(key);
        button.ariaPressed = !this.hidden.has(key);
        this.draw(true);
      };
      return button;
    };
    this.legend.replaceChildren(...named.map(entry));
  }

  draw(isChanged = false) {
    this.isDue ||= isChanged;
    const width = this.canvas.clientWidth;
    if (!this.isDue || !width || !this.described) return;
    const { frames, height } = framesOf(this.described, this.hidden, this.windows, width);
    this.canvas.style.height = `${height}px`;
    const { top, bottom } = this.canvas.getBoundingClientRect();
    const isResized = this.width !== width || this.height !== height;
    if (top > innerHeight + NEAR || bottom < -NEAR) return;
    Object.assign(this, { isDue: false, width, height, frames });
    if (this.chart && isResized) this.chart.resize();
    this.chart ??= echarts.init(this.canvas, null, { useDirtyRect: false });
    this.chart.setOption(optionOf(frames, this.described.small), { notMerge: true });
    this.values.hidden = this.guide.hidden = true;
  }

  locate({ clientX, clientY }) {
    const corner = this.canvas.getBoundingClientRect();
    const [x, y] = [clientX - corner.left, clientY - corner.top];
    const holds = ({ box }) => Math.abs(x - box.left - box.width / 2) <= box.width / 2 + 4 && y >= box.top && y <= box.top + box.height;
    return { x, y, frame: this.frames.find(holds) };
  }

  press(event) {
    const found = this.locate(event);
    if (event.button || !found.frame || event.pointerType === "touch") return this.point(event);
    this.drag = found;
    this.plot.setPointerCapture(event.pointerId);
  }

  point(event) {
    const { x, y, frame } = this.locate(event);
    const told = !this.drag && frame && valuesUnder(frame, x, y);
    this.values.hidden = !told;
    this.guide.hidden = true;
    if (this.drag) this.outline("selection", this.dragged(x, y));
    if (!told) return;
    const [across, down] = told.at ?? [];
    if (down !== undefined) this.outline("ring", [across - 5, down - 5, across + 5, down + 5]);
    else if (told.at) this.outline("hair", [across, frame.box.top, across + 1, frame.box.top + frame.box.height]);
    this.values.replaceChildren(...told.parts);
    const { offsetWidth, offsetHeight } = this.values;
    const left = x + 16 + offsetWidth < this.width ? x + 16 : Math.max(x - 16 - offsetWidth, 0);
    Object.assign(this.values.style, { left: `${left}px`, top: `${Math.max(Math.min(y + 12, this.height - offsetHeight), 0)}px` });
  }

  outline(className, [left, top, right, bottom]) {
    Object.assign(this.guide, { className, hidden: false });
    Object.assign(this.guide.style, { left: `${left}px`, top: `${top}px`, width: `${right - left}px`, height: `${bottom - top}px` });
  }

  // The left, top, right and bottom of what is dragged over.
  dragged(x, y) {
    const { box } = this.drag.frame;
    const span = (from, to, start, length) =>
      Math.abs(to - from) < LEAST_DRAG ? [start, start + length] : [Math.max(Math.min(from, to), start), Math.min(Math.max(from, to), start + length)];
    const [[left, right], [top, bottom]] = [span(this.drag.x, x, box.left, box.width), span(this.drag.y, y, box.top, box.height)];
    return [left, top, right, bottom];
  }

  // A window is kept in values, so that it holds from one result to the next.
  release(event) {
    if (!this.drag) return;
    const [{ x, y }, { frame, ...from }] = [this.locate(event), this.drag];
    const [left, top, right, bottom] = this.dragged(x, y);
    const corners = [valuesAt(frame, left, top), valuesAt(frame, right, bottom)];
    this.leave();
    [[frame.x, x - from.x], [frame.y, y - from.y]].forEach(([axis, moved], place) => {
      if (Math.abs(moved) >= LEAST_DRAG) this.windows.set(axis.key, corners.map((corner) => corner[place]).sort((a, b) => a - b));
    });
    this.draw(true);
  }

  leave() {
    this.drag = null;
    this.values.hidden = this.guide.hidden = true;
  }

  zoom(factor) {
    const axes = this.frames.flatMap(({ panel, x, y }) => (panel.free || (factor > 1 && this.windows.has(y.key)) ? [x, y] : [x]));
    for (const { key, scale, range: [low, high], whole } of axes) {
      const half = ((high - low) * factor) / 2;
      const middle = Math.min(Math.max((low + high) / 2, whole[0] + half), whole[1] - half);
      if (2 * half > 0.999 * (whole[1] - whole[0])) this.windows.delete(key);
      else this.windows.set(key, [middle - half, middle + half].map(scale.from));
    }
    this.draw(true);
  }

  reset() {
    this.windows.clear();
    this.draw(true);
  }

  dispose() {
    for (const watcher of this.watchers) watcher.disconnect();
    this.chart?.dispose();
  }
}
