// Framed panels as the options of ECharts. Users' text reaches the canvas as plain text, never as a template.
import { seriesOf, FAINT, FONT, INK } from "/browser/chart_series.js";

const RULE = "#edf0f3";

export function optionOf(frames, isSmall) {
  const series = frames.flatMap((frame, index) =>
    seriesOf(frame).map((each) => ({ xAxisIndex: index, yAxisIndex: index, silent: true, progressive: 0, ...each })),
  );
  return {
    animation: false,
    textStyle: { fontFamily: FONT },
    title: frames.map((frame) => titleOf(frame, isSmall)),
    grid: frames.map(({ box }) => ({ ...box, outerBoundsMode: "none" })),
    xAxis: frames.map(horizontal),
    yAxis: frames.map(vertical),
    series,
  };
}

function titleOf({ panel, cell }, isSmall) {
  const parts = panel.map ? [panel.map.name, panel.title, panel.y] : isSmall ? [panel.title, panel.y] : [panel.y, panel.title];
  const textStyle = { fontSize: 12.5, fontWeight: 500, color: INK, width: cell.width - 16, overflow: "truncate" };
  return { text: parts.filter(Boolean).join(" · "), left: cell.left + 2, top: cell.top + 5, padding: 4, textStyle };
}

// The ticks are ours, since ECharts knows neither the scales nor the dates.
function axis({ range: [min, max], ticks }, gridIndex, hasRules, label) {
  const customValues = ticks.map(({ place }) => place);
  const nearest = (place) => ticks.reduce((a, b) => (Math.abs(b.place - place) < Math.abs(a.place - place) ? b : a), ticks[0]);
  return {
    gridIndex,
    type: "value",
    min,
    max,
    axisLine: { show: true, onZero: false, lineStyle: { color: "#9aa6af" } },
    axisTick: { show: true, length: 3, customValues },
    axisLabel: { color: FAINT, fontSize: 11, customValues, formatter: (place) => nearest(place)?.text ?? "", ...label },
    splitLine: { show: hasRules, lineStyle: { color: RULE } },
  };
}

function horizontal({ panel, x, box }, index) {
  const label = panel.map?.columns ? { width: box.width / x.ticks.length - 2, overflow: "truncate" } : {};
  return {
    ...axis(x, index, Boolean(panel.rows && !panel.map), label),
    name: panel.x,
    nameLocation: "middle",
    nameGap: 25,
    nameMoveOverlap: false,
    nameTruncate: { maxWidth: box.width + 40 },
    nameTextStyle: { color: FAINT, fontSize: 11.5 },
  };
}

function vertical({ panel, y, box, cell }, index) {
  const label = panel.rows ? { width: box.left - cell.left - 8, overflow: "truncate" } : {};
  return { ...axis(y, index, !panel.rows, label), inverse: Boolean(panel.rows) };
}
