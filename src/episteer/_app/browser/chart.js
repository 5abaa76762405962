// A figure's panels on one canvas, under a legend whose names hide their series. `charts.py` describes the panels.
import { echarts } from "nicegui-echart";
import { make } from "/browser/bench.js";
import { optionOf } from "/browser/chart_option.js";

// A chart is drawn only while it is in view or nearly so, which keeps a long page as quick as a short one.
const NEAR = 100;

export class ChartFigure {
  constructor(words) {
    this.hidden = new Set();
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
    this.canvas = make("div", { className: "canvas", role: "img", ondblclick: () => this.reset() });
    this.caption = make("figcaption");
    const top = make("div", { className: "top" }, this.legend, this.tools);
    this.element = make("figure", { className: "chart" }, top, this.canvas, this.caption);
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
    this.list(described.panels.flatMap((panel) => panel.series));
    this.draw(true);
  }

  list(series) {
    const named = new Map(series.filter((each) => each.name).reverse().map((each) => [each.name, each]));
    const names = [...new Set(series.map((each) => each.name))].filter(Boolean);
    if (JSON.stringify(names) === this.names) return;
    this.names = JSON.stringify(names);
    const entry = (name) => {
      const { kind, colour, dashed, pin, part } = named.get(name);
      const sample = make("i", { className: `sample ${kind} ${pin !== undefined ? "pinned" : dashed ? "dashed" : ""}` });
      sample.style.color = part ? "#333" : colour;
      const button = make("button", { "aria-pressed": !this.hidden.has(name) }, sample, name);
      button.onclick = () => {
        if (!this.hidden.delete(name)) this.hidden.add(name);
        button.ariaPressed = !this.hidden.has(name);
        this.draw(true);
      };
      return button;
    };
    this.legend.replaceChildren(...names.map(entry));
  }

  draw(isChanged = false) {
    this.isDue ||= isChanged;
    const width = this.canvas.clientWidth;
    if (!this.isDue || !width || !this.described) return;
    const { option, height, shape } = optionOf(this.described, this.hidden, width);
    this.canvas.style.height = `${height}px`;
    const { top, bottom } = this.canvas.getBoundingClientRect();
    const isResized = this.width !== width || this.height !== height;
    if (top > innerHeight + NEAR || bottom < -NEAR) return;
    Object.assign(this, { isDue: false, width, height });
    if (this.chart && isResized) this.chart.resize();
    this.chart ??= echarts.init(this.canvas, null, { useDirtyRect: false });
    // With the same axes, a zoom is kept from one result to the next.
    const isNew = shape !== this.shape;
    this.chart.setOption(option, isNew ? { notMerge: true } : { replaceMerge: ["series"] });
    this.shape = shape;
    if (isNew) this.chart.dispatchAction({ type: "takeGlobalCursor", key: "dataZoomSelect", dataZoomSelectActive: true });
  }

  zoom(factor) {
    const { start, end } = this.chart.getOption().dataZoom[0];
    const half = Math.min(((end - start) * factor) / 2, 50);
    const middle = Math.min(Math.max((start + end) / 2, half), 100 - half);
    this.chart.dispatchAction({ type: "dataZoom", dataZoomId: "across", start: middle - half, end: middle + half });
  }

  reset() {
    this.shape = null;
    this.draw(true);
  }

  dispose() {
    for (const watcher of this.watchers) watcher.disconnect();
    this.chart?.dispose();
  }
}
