// A frame for each panel: its box on the canvas, and the ranges and ticks of its axes. Ranges are in places, not values.
import { dateOf, numberWriter, scalesOf, spacedTicks, tickWriter } from "/browser/chart_scales.js";

// In pixels: a letter of a label, and the least width of a panel.
const [LETTER, NARROWEST, NARROWEST_SMALL] = [6.3, 240, 170];
// Curves keep this share of their range clear of the frame. A range under the second share of its size is rounding.
const [MARGIN, ROUNDING] = [0.04, 1e-6];

export const legendKey = ({ name, pin }) => `${pin ?? ""} ${name}`;

// `windows` are the values between which an axis is zoomed, by the axis's key.
export function framesOf({ panels, columns, small, sameScale, decimal }, hidden, windows, width) {
  const count = panels.length;
  const usual = columns ?? (small ? Math.min(count, 4) : count < 4 ? count : count === 4 ? 2 : 3);
  const across = Math.max(1, Math.min(usual, Math.floor(width / (small ? NARROWEST_SMALL : NARROWEST))));
  const plain = count === 1 ? 320 : small ? 165 : count <= across ? 250 : 205;
  const rowHeight = ({ rows, map, series }) => (map ? (rows.length > 8 ? 15 : map.columns ? 36 : 24) : (rows.length > 8 ? 10 : 18) + 11 * series.length);
  const heightOf = (panel) => (panel.rows ? Math.min(76 + rowHeight(panel) * panel.rows.length, 760) : plain);
  const number = numberWriter(decimal);
  const frames = panels.map((panel) => {
    const shown = panel.series.filter((each) => !each.name || !hidden.has(legendKey(each)));
    const [scales, own] = [scalesOf(panel), JSON.stringify([panel.x, panel.y, panel.title])];
    const x = { scale: scales.x, key: panel.timed ? "time" : `x ${own}`, whole: horizontalRange(panel, shown, scales.x) };
    const y = { scale: scales.y, key: sameScale ? "y" : `y ${own}`, whole: verticalRange(panel, shown, scales.y) };
    return { panel, shown, x, y, number };
  });
  const common = extent(frames.flatMap(({ y }) => y.whole));
  let top = 0;
  frames.forEach((frame, index) => {
    const { panel, x, y } = frame;
    if (sameScale) y.whole = common;
    for (const axis of [x, y]) axis.range = zoomed(axis, windows.get(axis.key));
    const height = Math.max(...panels.slice(index - (index % across), index - (index % across) + across).map(heightOf));
    frame.cell = { left: ((index % across) * width) / across, top, width: width / across };
    frame.box = { top: top + 31, height: height - 76 };
    y.ticks = panel.rows ? namedTicks(panel.rows, y.range, frame.box.height, 13) : numberTicks(y, frame.box.height, frame.box.height < 180 ? 19 : 28, number);
    if (index % across === across - 1 || index === count - 1) top += height;
  });
  // Panels above one another line up, so that a time is in one place in all of them.
  frames.forEach((frame, index) => {
    const column = frames.filter((_, other) => other % across === index % across);
    const longest = Math.max(...column.flatMap(({ y }) => y.ticks.map(({ text }) => text.length)));
    const margin = Math.min(Math.max(LETTER * longest + 14, 44), frame.cell.width / 2.5);
    const right = column.some(({ panel }) => panel.map) ? 84 : frame.panel.calendar ? 34 : 18;
    Object.assign(frame.box, { left: frame.cell.left + margin, width: frame.cell.width - margin - right });
    frame.x.ticks = horizontalTicks(frame);
  });
  return { frames, height: top };
}

export function pixelOf({ box, panel, x, y }, across, up) {
  const share = ({ scale, range: [low, high] }, value) => (scale.to(value) - low) / (high - low);
  return [box.left + box.width * share(x, across), box.top + box.height * (panel.rows ? share(y, up) : 1 - share(y, up))];
}

export function valuesAt({ box, panel, x, y }, left, top) {
  const value = ({ scale, range: [low, high] }, share) => scale.from(low + (high - low) * Math.min(Math.max(share, 0), 1));
  const down = (top - box.top) / box.height;
  return [value(x, (left - box.left) / box.width), value(y, panel.rows ? down : 1 - down)];
}

// A window that the present result lies outside of would show nothing.
function zoomed({ scale, whole }, window) {
  const [low, high] = window?.map(scale.to) ?? whole;
  return low < whole[1] && high > whole[0] && high - low > 1e-9 * (whole[1] - whole[0]) ? [low, high] : whole;
}

function extent(values) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  return low <= high ? [low, high] : [0, 1];
}

// A curve that hardly moves is drawn flat, and its rounding is not blown up to fill the panel.
function padded([low, high], share) {
  const room = high - low > ROUNDING * Math.abs(high) ? share * (high - low) : 0.1 * Math.abs(high) || 1;
  return [low - room, high + room];
}

const valuesOf = (series, place) => series.flatMap((each) => each.data?.map((point) => point[place]) ?? []);
const has = (series, ...kinds) => series.some((each) => kinds.includes(each.kind));

function horizontalRange(panel, shown, scale) {
  if (panel.map) return [panel.map.edges[0], panel.map.edges.at(-1)].map(scale.to);
  if (panel.rows) {
    const ends = extent([0, ...[0, 2, 3].flatMap((place) => valuesOf(shown, place))]);
    const [low, high] = padded(ends, shown.some((each) => each.data[0]?.length > 2) ? MARGIN : 0.16);
    return [ends[0] < 0 ? low : 0, high];
  }
  const marked = panel.timed ? [] : shown.flatMap((each) => each.x ?? []);
  const ends = extent([...valuesOf(panel.series, 0), ...marked]).map(scale.to);
  const share = shown.some((each) => each.notes?.length) ? 0.12 : panel.free || has(shown, "points", "hollow", "area") ? 0.03 : 0;
  return padded(ends, has(shown, "field") ? 0 : share);
}

function verticalRange(panel, shown, scale) {
  if (panel.rows) return [-0.5, panel.rows.length - 0.5];
  const ends = extent([...valuesOf(shown, 1), ...shown.flatMap((each) => each.y ?? [])]).map(scale.to);
  const needsHeadroom = shown.some((each) => each.notes?.length || each.crowded);
  const [low, high] = padded(ends, has(shown, "field") ? 0 : needsHeadroom ? 0.12 : MARGIN);
  if (panel.floor) return [scale.to(panel.floor), Math.max(high, scale.to(panel.floor) + 1)];
  return [has(shown, "area", "layer") && ends[0] >= 0 ? 0 : low, high];
}

function namedTicks(names, [low, high], pixels, room) {
  const every = Math.ceil((room * (high - low)) / pixels);
  return names.map((text, place) => ({ text, place })).filter(({ place }) => low <= place && place <= high && place % every === 0);
}

function numberTicks({ scale, range }, pixels, room, number, leastStep) {
  const ticks = spacedTicks(scale, range, pixels, room, leastStep);
  const write = tickWriter(ticks, number);
  return ticks.map((tick) => ({ ...tick, text: write(tick.value) }));
}

function horizontalTicks({ panel: { map, calendar, start, whole }, x, box, number }) {
  const longest = (texts) => Math.max(...texts.map((text) => text.length));
  if (map?.columns) return namedTicks(map.columns, x.range, box.width, LETTER * Math.min(longest(map.columns), 12) + 2);
  if (calendar) {
    const ticks = numberTicks(x, box.width, calendar.hourly ? 130 : 90, number, calendar.hourly || calendar.days === 1 ? 1 : 0);
    // The moments of a fast start may all fall on one date.
    return ticks.map((tick) => (start && tick.value > 0 && tick.value <= start.joint ? tick : { ...tick, text: dateOf(calendar, tick.value) }));
  }
  const ticks = (room) => numberTicks(x, box.width, room, number, whole ? 1 : 0);
  return ticks(Math.max(start ? 34 : box.width > 400 ? 56 : 26, LETTER * longest(ticks(40).map(({ text }) => text)) + 14));
}
