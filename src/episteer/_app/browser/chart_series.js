// What is drawn inside a panel's frame, as series of ECharts, and the sample that stands for each in a legend.
import { make } from "/browser/bench.js";
import { pixelOf } from "/browser/chart_frames.js";

export const FONT = "Roboto, system-ui, sans-serif";
export const [INK, FAINT] = ["#1d2b36", "#55636e"];
// Dashes tell curves apart, so each pin has a marker instead. None is a circle, which stands for data or an equilibrium.
const PINS = [["diamond", "◇"], ["rect", "□"], ["triangle", "△"], ["diamond", "◆"], ["rect", "■"], ["triangle", "▲"]];
const [HOLLOW_PINS, MARKERS_ON_A_PIN] = [3, 7];
const [ONE_SIGN, BOTH_SIGNS] = [["#f7fbff", "#6baed6", "#08306b"], ["#b2182b", "#f7f7f7", "#2166ac"]];
const OPACITIES = { band: 0.22, area: 0.55, layer: 0.55 };

export function seriesOf(frame) {
  const { map, start } = frame.panel;
  const early = start && !map ? [drawing(() => [strip(frame, 0, start.joint, "#000", 0.045)], 1)] : [];
  return [...frame.shown.flatMap((source) => drawn(source, frame)), ...early, ...(map ? [drawing(() => mapOf(frame), 1, false)] : [])];
}

// `beneath` counts the bands that this one lies on, which darken it.
export function sampleOf({ kind, colour, dashes = [], pin, spans, crowded, outline, beneath = 0 }) {
  const sample = make("i", { className: `sample ${spans ? "band" : crowded ? "ticks" : kind}`, "aria-hidden": "true" });
  let end = 0;
  const stops = dashes.map((length, k) => `${k % 2 ? "transparent" : "currentColor"} ${end}px ${(end += 1.8 * length)}px`);
  if (stops.length && kind !== "bars" && !crowded) sample.style.setProperty("--stroke", `repeating-linear-gradient(90deg, ${stops})`);
  if (kind in OPACITIES) sample.style.opacity = 1 - (1 - OPACITIES[kind]) ** (beneath + 1);
  if (pin !== undefined && kind === "line" && !outline) sample.dataset.marker = PINS[pin][1];
  sample.style.color = colour;
  return sample;
}

function drawn(source, frame) {
  const { kind, colour: color, pin } = source;
  if (kind === "field") return [];
  if (kind === "bars") return [drawing(() => barsOf(source, frame), 3)];
  if (kind === "marks") return [drawing(() => marksOf(source, frame), 2)];
  const data = placed(source, frame);
  const line = { type: "line", data, color, symbol: "none", clip: true };
  const stroke = (width) => ({ width, type: source.dashes?.length ? source.dashes.map((length) => 1.8 * length) : "solid" });
  // Beside points, a marker would be taken for one.
  const isMarked = !source.outline && !frame.panel.free;
  const extras = source.arrows || source.tag ? [drawing(() => (source.tag ? tagOf : directionOf)(source, frame), 5)] : [];
  if (kind === "thin") return [{ ...line, z: 3, lineStyle: stroke(source.dashes ? 1.2 : 0.8) }, ...extras];
  if (kind === "line" && pin !== undefined) return [{ ...line, z: 3, lineStyle: { ...stroke(1.2), opacity: 0.8 }, markPoint: markersOf(source, isMarked ? data : [], frame) }];
  if (kind === "line") return [{ ...line, z: 4, lineStyle: stroke(source.light ? 1.5 : 2.1) }, ...extras];
  if (kind in OPACITIES) {
    const lineStyle = { width: kind === "layer" ? 0.5 : 0, color: "#fff" };
    return [{ ...line, z: 2, connectNulls: true, lineStyle, areaStyle: { color, opacity: OPACITIES[kind], origin: "start" } }];
  }
  const itemStyle = { color: kind === "hollow" ? "#fff" : color, borderColor: color, borderWidth: 1.3, opacity: 1 };
  const label = { show: source.notes?.length > 0, position: "top", fontSize: 10.5, color: INK, formatter: (point) => source.notes[point.dataIndex] };
  return [{ type: "scatter", data, symbol: PINS[pin]?.[0] ?? "circle", z: 5, symbolSize: data.length < 60 ? 7 : 3.5, itemStyle, label, labelLayout: { hideOverlap: true } }];
}

// A straight piece between two points is a curve where time is logarithmic.
function placed({ data, kind }, { panel, x, y }) {
  if (!panel.start && !panel.floor && !panel.linearWithin) return data;
  const place = ([across, up]) => [across === null ? null : x.scale.to(across), up === null ? null : y.scale.to(up)];
  const step = (x.whole[1] - x.whole[0]) / 200;
  return data.flatMap((point, k) => {
    const last = data[k - 1];
    const bends = panel.start && last && !["points", "hollow"].includes(kind) && ![...last, ...point].includes(null);
    if (!bends || Math.min(last[0], point[0]) >= panel.start.joint) return [place(point)];
    const [from, to] = [last[0], point[0]].map(x.scale.to);
    const count = Math.ceil(Math.abs(to - from) / step);
    const between = Array.from({ length: count - 1 }, (_, j) => x.scale.from(from + ((to - from) * (j + 1)) / count));
    return [...between.map((time) => [time, last[1] + ((point[1] - last[1]) * (time - last[0])) / (point[0] - last[0])]), point].map(place);
  });
}

function markersOf({ colour, pin }, data, { x }) {
  const at = (share) => data.find(([place]) => place >= x.range[0] + share * (x.range[1] - x.range[0]));
  const points = Array.from({ length: MARKERS_ON_A_PIN }, (_, k) => at((k + (pin + 1) / (PINS.length + 1)) / MARKERS_ON_A_PIN));
  const itemStyle = { color: pin < HOLLOW_PINS ? "#fff" : colour, borderColor: colour, borderWidth: 1.1, opacity: 1 };
  return { silent: true, data: points.filter((point) => point && !point.includes(null)).map((coord) => ({ coord })), symbol: PINS[pin][0], symbolSize: 7, itemStyle, label: { show: false } };
}

const drawing = (shapes, z, clip = true) => ({ type: "custom", data: [[0, 0]], z, clip, renderItem: () => ({ type: "group", children: shapes() }) });
const segment = ([x1, y1], [x2, y2], style) => ({ type: "line", shape: { x1, y1, x2, y2 }, style });
const text = ([x, y], words, style) => ({ type: "text", x, y, style: { text: words, font: `10.5px ${FONT}`, fill: INK, verticalAlign: "middle", ...style } });

function strip(frame, from, to, fill, opacity) {
  const [[x], [right]] = [pixelOf(frame, from, 0), pixelOf(frame, to, 0)];
  return { type: "rect", shape: { x, width: right - x, y: frame.box.top, height: frame.box.height }, style: { fill, opacity } };
}

function marksOf({ x = [], y = [], spans = [], colour, dashes, crowded, width = 1 }, frame) {
  const { left, top, width: across, height } = frame.box;
  const style = { stroke: colour, lineWidth: width, lineDash: dashes?.length && !crowded ? dashes.map((length) => 1.8 * length) : null };
  // Many lines would hide the curves, so they give way to a row of ticks above them.
  const [from, to] = crowded ? [top + 6 * crowded - 6, top + 6 * crowded - 1] : [top, top + height];
  return [
    ...spans.map((span) => strip(frame, ...span, colour, 0.16)),
    ...x.map((value) => pixelOf(frame, value, 0)[0]).map((at) => segment([at, from], [at, to], style)),
    ...y.map((value) => pixelOf(frame, 0, value)[1]).map((at) => segment([left, at], [left + across, at], style)),
  ];
}

function tagOf({ data, tag }, frame) {
  const middle = pixelOf(frame, ...data[Math.floor(data.length / 2)]);
  return [text(middle, tag, { align: "center", backgroundColor: "#fff", padding: [1, 2] })];
}

// A dot where a run starts, and an arrow a little way along it.
function directionOf({ data, colour: fill }, frame) {
  const points = data.filter((point) => !point.includes(null)).map((point) => pixelOf(frame, ...point));
  if (!points.length) return [];
  const dot = { type: "circle", shape: { cx: points[0][0], cy: points[0][1], r: 2.8 }, style: { fill } };
  const steps = points.slice(1).map(([x, y], k) => [x - points[k][0], y - points[k][1]]);
  const whole = steps.reduce((sum, step) => sum + Math.hypot(...step), 0);
  if (whole < 16) return [dot];
  let [ahead, k] = [Math.min(0.4 * whole, 0.4 * frame.box.height), 0];
  while (ahead > Math.hypot(...steps[k])) ahead -= Math.hypot(...steps[k++]);
  const [dx, dy] = steps[k].map((part) => part / Math.hypot(...steps[k]));
  const corner = ([along, aside]) => [points[k][0] + (ahead + along) * dx - aside * dy, points[k][1] + (ahead + along) * dy + aside * dx];
  return [dot, { type: "polygon", shape: { points: [[6, 0], [-5, 4.5], [-5, -4.5]].map(corner) }, style: { fill } }];
}

function barsOf(source, frame) {
  const { shown, panel, box, number } = frame;
  const thickness = 0.72 / shown.length;
  const [zero] = pixelOf(frame, 0, 0);
  const bars = source.data.flatMap(([value, name, ...interval]) => {
    if (value === null || !panel.rows.includes(name)) return [];
    const middle = panel.rows.indexOf(name) + thickness * (shown.indexOf(source) - (shown.length - 1) / 2);
    const [[end, y], [, top]] = [pixelOf(frame, value, middle), pixelOf(frame, value, middle - thickness / 2)];
    const shape = { x: Math.min(zero, end), width: Math.abs(end - zero), y: top, height: 2 * (y - top) - 1 };
    const bar = { type: "rect", shape, style: { fill: source.colour, opacity: 0.85 } };
    if (!interval.length) return [bar, text([end + (value < 0 ? -4 : 4), y], number(value, 3), { align: value < 0 ? "right" : "left" })];
    return interval.includes(null) ? [bar] : [bar, segment(...interval.map((at) => pixelOf(frame, at, middle - 0.02)), { stroke: "#000", lineWidth: 1.3 })];
  });
  return [...bars, segment([zero, box.top], [zero, box.top + box.height], { stroke: FAINT, lineWidth: 1 })];
}

// The cells are painted on a picture of their own, which is far quicker than a shape for each.
function mapOf(frame) {
  const { box, number } = frame;
  const { edges, values, low, high, columns } = frame.panel.map;
  const colours = low < 0 ? BOTH_SIGNS : ONE_SIGN;
  const channels = colours.map((colour) => colour.match(/\w\w/g).map((pair) => parseInt(pair, 16)));
  const shade = (value) => {
    const share = 2 * Math.min(Math.max((value - low) / (high - low), 0), 0.9999);
    return channels[Math.floor(share)].map((part, k) => part + (share % 1) * (channels[Math.floor(share) + 1][k] - part));
  };
  const ratio = devicePixelRatio;
  const image = make("canvas", { width: box.width * ratio, height: box.height * ratio });
  const pen = Object.assign(image.getContext("2d"), { font: `${11 * ratio}px ${FONT}`, textAlign: "center", textBaseline: "middle" });
  const lefts = edges.map((edge) => Math.round((pixelOf(frame, edge, 0)[0] - box.left) * ratio));
  values.forEach((line, row) => {
    const [top, bottom] = [row - 0.5, row + 0.5].map((edge) => Math.round((pixelOf(frame, 0, edge)[1] - box.top) * ratio));
    line.forEach((value, column) => {
      const [left, width] = [lefts[column], lefts[column + 1] - lefts[column]];
      if (!width) return;
      const rgb = value === null ? [200, 200, 200] : shade(value);
      pen.fillStyle = `rgb(${rgb})`;
      pen.fillRect(left, top, width, bottom - top - (bottom - top > 8 ? 1 : 0));
      if (!columns || width < 48 * ratio || bottom - top < 18 * ratio) return;
      pen.fillStyle = rgb[0] + rgb[1] + rgb[2] < 395 ? "#fff" : INK;
      pen.fillText(number(value, 3), left + width / 2, (top + bottom) / 2);
    });
  });
  const x = box.left + box.width + 10;
  const fill = { type: "linear", x: 0, x2: 0, y: 1, y2: 0, colorStops: colours.map((color, k) => ({ color, offset: k / 2 })) };
  const shares = box.height > 50 ? [0, 0.5, 1] : [0, 1];
  return [
    { type: "image", style: { image, x: box.left, y: box.top, width: box.width, height: box.height } },
    { type: "rect", shape: { x, y: box.top, width: 10, height: box.height }, style: { fill, stroke: "#9aa6af", lineWidth: 0.5 } },
    ...shares.map((share) => text([x + 15, box.top + (1 - share) * box.height], number(low + share * (high - low), 3), { fill: FAINT })),
  ];
}
