// Described panels as the options of ECharts. Users' text reaches the canvas as text, and the tooltip as text nodes.
import { make } from "/browser/bench.js";

const FONT = "Roboto, system-ui, sans-serif";
const [INK, FAINT, RULE] = ["#1d2b36", "#55636e", "#e9edf0"];
const PIN_DASHES = [[2, 3], [9, 3, 2, 3], [12, 5], [2, 7], [6, 6], [9, 3, 2, 3, 2, 3]];
// In pixels: a letter of a label, and the least width of a panel.
const [LETTER, NARROWEST, NARROWEST_SMALL] = [6.6, 240, 170];
const [DAY, MOST_TOLD] = [86_400_000, 18];

export function optionOf({ panels, columns, small, decimal }, hidden, width) {
  const count = panels.length;
  const usual = columns ?? (small ? Math.min(count, 4) : count < 4 ? count : count === 4 ? 2 : 3);
  const across = Math.max(1, Math.min(usual, Math.floor(width / (small ? NARROWEST_SMALL : NARROWEST))));
  const plain = count === 1 ? 320 : small ? 165 : count <= across ? 240 : 195;
  const heightOf = (panel) => (panel.rows ? Math.min(90 + 20 * panel.rows.length * (panel.cells ? 1 : Math.sqrt(panel.series.length)), 760) : plain);
  const number = (value, digits = 6) => shortNumber(value, digits).replace(".", decimal).replaceAll("-", "−");
  const option = { animation: false, textStyle: { fontFamily: FONT }, title: [], grid: [], xAxis: [], yAxis: [], series: [], visualMap: [] };
  const sources = [];
  let top = 0;
  panels.forEach((panel, index) => {
    const row = panels.slice(index - (index % across), index - (index % across) + across);
    const [cell, height] = [width / across, Math.max(...row.map(heightOf))];
    const left = (index % across) * cell;
    const margin = panel.rows ? Math.min(LETTER * Math.max(...panel.rows.map((name) => name.length)) + 16, cell / 2.5) : 54;
    const grid = { left: left + margin, width: cell - margin - (panel.cells ? 84 : 18), top: top + 28, height: height - 72 };
    const shown = panel.series.filter((each) => !hidden.has(each.name));
    option.grid.push({ ...grid, outerBoundsMode: "none" });
    option.title.push(titleOf(panel, small, left, top, cell));
    option.xAxis.push({ gridIndex: index, ...horizontal(panel, shown, grid.width, number) });
    option.yAxis.push({ gridIndex: index, ...vertical(panel, margin, number) });
    if (panel.cells) option.visualMap.push(scaleOf(panel.scale, option.series.length, grid, number));
    for (const source of shown) {
      for (const series of seriesOf(source, panel)) {
        option.series.push({ xAxisIndex: index, yAxisIndex: index, emphasis: { disabled: true }, ...series });
        sources.push([source, panel]);
      }
    }
    if (index % across === across - 1 || index === count - 1) top += height;
  });
  const isByPoint = panels.some((panel) => panel.free || panel.cells);
  option.tooltip = {
    trigger: isByPoint ? "item" : "axis",
    confine: true,
    transitionDuration: 0,
    className: "values",
    formatter: (points) => tooltipOf([points].flat(), sources, number),
  };
  option.dataZoom = [{ id: "across", type: "slider", show: false, filterMode: "none", xAxisIndex: panels.map((_, index) => index) }];
  option.toolbox = { top: -100, feature: { dataZoom: { filterMode: "none" } } };
  const shape = JSON.stringify([across, panels.map((panel) => [panel.x, panel.y, !panel.floor, panel.rows, !panel.cells])]);
  return { option, height: top, shape };
}

function shortNumber(value, digits) {
  const size = Math.abs(value);
  if (!size || (size >= 1e-4 && size < 10 ** Math.max(digits, 6))) return String(Number(value.toPrecision(digits)));
  return Number(value.toPrecision(digits)).toExponential().replace("+", "");
}

function dateOf({ start, days, hourly }, time) {
  const moment = new Date((start + time * days + (hourly ? 0 : 0.5)) * DAY);
  return Number.isNaN(moment.getTime()) ? "" : moment.toISOString().slice(0, hourly ? 16 : 10).replace("T", " ");
}

function titleOf(panel, isSmall, left, top, width) {
  const parts = isSmall ? [panel.title, panel.y] : [panel.y, panel.title];
  const textStyle = { fontSize: 12.5, fontWeight: 500, color: INK, width: width - 16, overflow: "truncate" };
  return { text: parts.filter(Boolean).join(" · "), left: left + 2, top, padding: 4, textStyle };
}

function axis(more) {
  const line = { show: true, onZero: false, lineStyle: { color: "#9aa6af" } };
  return { axisLine: line, axisTick: { show: false }, nameTextStyle: { color: FAINT, fontSize: 11.5 }, ...more };
}

function horizontal(panel, shown, width, number) {
  const time = (value) => (panel.calendar ? dateOf(panel.calendar, value) : number(value, 4));
  const axisLabel = { color: FAINT, fontSize: 11, hideOverlap: true, formatter: time };
  const named = { name: panel.x, nameLocation: "middle", nameGap: 24, nameTruncate: { maxWidth: width + 50 } };
  if (panel.cells) {
    const isTime = typeof panel.cells[0] === "number";
    const labels = isTime ? { formatter: (_, place) => time(panel.cells[place]), interval: (panel.cells.length - 1) / 4 - 1 } : { formatter: null };
    return axis({ ...named, type: "category", data: panel.cells.map((_, place) => (isTime ? place : panel.cells[place])), axisLabel: { ...axisLabel, ...labels } });
  }
  const isTight = !panel.rows && !panel.free && !shown.some((each) => each.kind === "points");
  return axis({
    ...named,
    type: "value",
    scale: !panel.rows,
    min: isTight ? "dataMin" : null,
    max: isTight ? "dataMax" : null,
    splitNumber: Math.max(2, Math.floor(width / (panel.calendar ? 120 : 70))),
    splitLine: { show: Boolean(panel.rows), lineStyle: { color: RULE } },
    axisLabel,
  });
}

function vertical(panel, margin, number) {
  const axisLabel = { color: FAINT, fontSize: 11, hideOverlap: true };
  if (panel.rows) {
    return axis({ type: "category", data: panel.rows, inverse: true, axisLabel: { ...axisLabel, width: margin - 10, overflow: "truncate" } });
  }
  // A curve that hardly moves is drawn flat, and its rounding is not blown up to fill the panel.
  const flat = ({ min, max }) => max - min < 1e-6 * Math.abs(max);
  return axis({
    type: panel.floor ? "log" : "value",
    scale: true,
    min: panel.floor ?? ((range) => (flat(range) ? range.min - 0.1 * Math.abs(range.min) : null)),
    max: (range) => (flat(range) ? range.max + 0.1 * Math.abs(range.max) : null),
    splitNumber: 4,
    splitLine: { lineStyle: { color: RULE } },
    axisLabel: { ...axisLabel, formatter: (value) => number(value, 4) },
  });
}

function scaleOf({ low, high, name }, seriesIndex, grid, number) {
  return {
    seriesIndex,
    min: low,
    max: high,
    left: grid.left + grid.width + 6,
    top: grid.top - 22,
    itemWidth: 10,
    itemHeight: Math.max(grid.height - 8, 30),
    text: [number(high, 3), number(low, 3)],
    textStyle: { color: FAINT, fontSize: 11 },
    hoverLink: false,
    inRange: { color: low < 0 ? ["#b2182b", "#f7f7f7", "#2166ac"] : ["#f7fbff", "#6baed6", "#08306b"] },
    id: `${seriesIndex} ${name}`,
  };
}

function seriesOf(source, panel) {
  const { kind, colour: color, pin } = source;
  // A logarithmic axis has no place for 0.
  const data = panel.floor ? source.data?.map(([x, y, ...rest]) => [x, y === null ? y : Math.max(y, panel.floor / 10), ...rest, y]) : source.data;
  const type = pin !== undefined ? PIN_DASHES[pin % PIN_DASHES.length] : source.dashed ? [5, 4] : "solid";
  const line = { type: "line", data, color, showSymbol: false, symbol: "none", clip: true };
  const hoverable = panel.free ? [{ type: "scatter", data, symbolSize: 9, itemStyle: { opacity: 0 } }] : [];
  const tag = source.tag ? { markPoint: tagOf(source) } : {};
  switch (kind) {
    case "line":
      return [{ ...line, ...tag, z: 4, lineStyle: { width: source.dashed ? 1.5 : 2.1, type } }, ...hoverable];
    case "thin":
      return [{ ...line, ...tag, silent: true, tooltip: { show: false }, lineStyle: { width: 0.8 } }];
    case "band":
    case "area":
    case "layer":
      return [{ ...line, lineStyle: { width: kind === "layer" ? 0.5 : 0, color: "#fff" }, areaStyle: { color, opacity: kind === "band" ? 0.22 : 0.55 } }];
    case "points":
    case "hollow": {
      const itemStyle = { color: kind === "hollow" ? "#fff" : color, borderColor: color, borderWidth: 1.3, opacity: 1 };
      const label = { show: source.notes?.length > 0, position: "top", fontSize: 10.5, color: INK, formatter: (point) => source.notes[point.dataIndex] };
      return [{ type: "scatter", data, color, z: 5, symbolSize: data.length < 60 ? 7 : 3.5, itemStyle, label, labelLayout: { hideOverlap: true } }];
    }
    case "field":
      return [{ type: "scatter", data, large: false, progressive: 0, symbol: "rect", symbolSize: 14, itemStyle: { opacity: 0 }, z: 1 }];
    case "bars":
      return [{ type: "bar", data: data.filter((bar) => panel.rows.includes(bar[1])), color, barMaxWidth: 16, encode: { x: 0, y: 1 } }, ...whiskers(source, panel)];
    case "map":
      return [{ type: "heatmap", data, progressive: 0 }];
    default:
      return [marksOf(source, panel, type)];
  }
}

function tagOf({ data, tag }) {
  const label = { formatter: () => tag, fontSize: 10, color: INK, backgroundColor: "#fff", padding: 1 };
  return { silent: true, symbolSize: 0.1, label, data: [{ coord: data[Math.floor(data.length / 2)] }] };
}

// An interval is drawn across the middle of its bar.
function whiskers(source, panel) {
  const renderItem = (_, api) => {
    const bars = api.barLayout({ barGap: "10%", barMaxWidth: 16, count: panel.series.length });
    const shift = bars[panel.series.indexOf(source)]?.offsetCenter ?? 0;
    const [[x1, y], [x2]] = [2, 3].map((end) => api.coord([api.value(end), api.value(1)]));
    return { type: "line", shape: { x1, x2, y1: y + shift, y2: y + shift }, style: { stroke: "#000", lineWidth: 1.2 } };
  };
  const data = source.data.filter((bar) => bar.length > 2 && panel.rows.includes(bar[1]) && !bar.includes(null));
  return data.length ? [{ type: "custom", renderItem, data, encode: { x: [2, 3], y: 1 }, z: 6, tooltip: { show: false } }] : [];
}

// A level, such as a control's bound, is kept in view. A time is marked only where there are curves.
function marksOf({ x = [], y = [], spans = [], colour: color }, panel, type) {
  const at = panel.series.find((each) => each.data?.length)?.data[0][0] ?? 0;
  const lines = [...x.map((xAxis) => ({ xAxis })), ...y.map((yAxis) => ({ yAxis }))];
  return {
    type: "scatter",
    data: y.filter((level) => !panel.floor || level > 0).map((level) => [at, level]),
    symbolSize: 0,
    silent: true,
    tooltip: { show: false },
    markLine: { silent: true, symbol: "none", precision: 20, label: { show: false }, lineStyle: { color, type, width: 0.9 }, data: lines, z: 1 },
    markArea: { silent: true, itemStyle: { color, opacity: 0.14 }, data: spans.map((span) => span.map((xAxis) => ({ xAxis }))) },
  };
}

function tooltipOf(points, sources, number) {
  const panel = sources[points[0].seriesIndex][1];
  const time = (value) => (panel.calendar ? `${dateOf(panel.calendar, value)} (${number(value, 4)})` : number(value, 5));
  const known = (value) => (value === null || value === undefined ? "–" : number(value));
  const [x, y, z] = points[0].data;
  if (panel.cells) {
    const column = typeof panel.cells[x] === "number" ? time(panel.cells[x]) : panel.cells[x];
    return make("div", {}, make("b", {}, `${panel.rows[y]}, ${column}`), make("div", {}, `${panel.scale.name} ${known(z)}`));
  }
  const bySource = Map.groupBy(points, (point) => sources[point.seriesIndex][0]);
  const rows = [...bySource].map(([source, own]) => {
    const { data, dataIndex } = own[0];
    const heights = own.map((point) => (panel.floor ? point.data.at(-1) : point.data[1]));
    const name = source.notes?.[dataIndex] || [source.name ?? panel.y, source.part].filter(Boolean).join(", ");
    const text = {
      bars: () => known(data[0]) + (data.length > 2 ? ` (${known(data[2])} … ${known(data[3])})` : ""),
      band: () => `${known(Math.min(...heights))} … ${known(Math.max(...heights))}`,
      area: () => known(Math.max(...heights)),
      layer: () => known(data[2]),
      field: () => `${known(data[1])} → ${known(data[2])}`,
    }[source.kind]?.() ?? known(heights[0]);
    const sample = make("i", { className: `sample ${source.kind} ${source.pin !== undefined ? "pinned" : ""}` });
    sample.style.color = source.colour;
    // Each curve has its own points, so one may be told at a time beside that of the heading.
    const isBeside = !panel.rows && time(data[0]) !== time(x);
    return make("div", {}, sample, make("span", {}, name, isBeside && ` @ ${time(data[0])}`), make("b", {}, text));
  });
  return make("div", {}, make("b", {}, panel.rows ? y : `${panel.x}: ${time(x)}`), ...rows.slice(0, MOST_TOLD), rows.length > MOST_TOLD && "…");
}
