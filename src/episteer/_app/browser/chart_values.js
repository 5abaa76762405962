// The values under the pointer, as computed: nothing is read off the picture or interpolated. Names become text nodes.
import { make } from "/browser/bench.js";
import { pixelOf, valuesAt } from "/browser/chart_frames.js";
import { dateOf } from "/browser/chart_scales.js";
import { sampleOf } from "/browser/chart_series.js";

// The pixels within which a point counts as pointed at, and the rows that a panel has room for.
const [REACH, MOST_TOLD] = [14, 18];

// Gives the `parts` to show and the pixel `at` which they hold, or nothing.
export function valuesUnder(frame, left, top) {
  const { panel, shown } = frame;
  const tell = panel.map ? cell : panel.rows ? bars : panel.free ? point : shown.some((each) => each.kind === "area") ? bin : moment;
  const { heading, rows = [], at } = tell(frame, left, top) ?? {};
  if (!rows.length) return null;
  return { at, parts: [make("b", {}, heading), ...rows.slice(0, MOST_TOLD), ...(rows.length > MOST_TOLD ? [make("div", {}, "…")] : [])] };
}

const row = (source, name, value) => make("div", {}, source && sampleOf(source), make("span", {}, name), make("b", {}, value));
const nameOf = (source, otherwise) => [source.name ?? otherwise, source.part].filter(Boolean).join(", ");
const timeOf = ({ panel, number }, time) => (panel.calendar ? `${dateOf(panel.calendar, time)} (${number(time, 5)})` : number(time, 5));
const rowAt = (frame, left, top) => Math.min(Math.max(Math.round(valuesAt(frame, left, top)[1]), 0), frame.panel.rows.length - 1);

function nearest(points, distanceOf) {
  let best = { distance: Infinity };
  points.forEach((found, index) => {
    const distance = found[0] === null ? Infinity : distanceOf(found);
    if (distance < best.distance) best = { found, index, distance };
  });
  return best;
}

function cell(frame, left, top) {
  const { map, rows, x, y } = frame.panel;
  const [[across], place] = [valuesAt(frame, left, top), rowAt(frame, left, top)];
  const column = Math.min(Math.max(map.edges.findLastIndex((edge) => edge <= across), 0), map.edges.length - 2);
  const heading = `${x}: ${map.columns?.[column] ?? timeOf(frame, map.times[column])}`;
  return { heading, rows: [row(null, y, rows[place]), row(null, map.name, frame.number(map.values[place][column]))] };
}

function bars(frame, left, top) {
  const { panel, number } = frame;
  const heading = panel.rows[rowAt(frame, left, top)];
  const told = ([value, , ...interval]) => number(value) + (interval.length ? ` (${interval.map((end) => number(end, 4)).join(" … ")})` : "");
  const own = (source) => source.data.filter((bar) => bar[1] === heading).map((bar) => row(source, nameOf(source, panel.x), told(bar)));
  return { heading, rows: frame.shown.flatMap(own) };
}

function point(frame, left, top) {
  const { panel, shown, number } = frame;
  const distanceOf = ([across, up]) => {
    const [x, y] = pixelOf(frame, across, up);
    return up === null ? Infinity : Math.hypot(x - left, y - top);
  };
  const field = shown.find((each) => each.kind === "field");
  const candidates = (field ? [field] : shown.filter((each) => each.data)).map((source) => ({ source, ...nearest(source.data, distanceOf) }));
  const [{ source, found, index, distance } = {}] = candidates.sort((a, b) => a.distance - b.distance);
  if (!found || (!field && distance > 2 * REACH)) return null;
  const heading = field ? number(found[2]) : [source.notes?.[index], nameOf(source)].filter(Boolean).join(" · ");
  return { heading, rows: [row(null, panel.x, number(found[0])), row(null, panel.y, number(found[1]))], at: pixelOf(frame, ...found) };
}

// A histogram is a line of steps, and each result has bins of its own.
function bin(frame, left, top) {
  const { panel, number } = frame;
  const [across] = valuesAt(frame, left, top);
  const rows = frame.shown.flatMap((source) => {
    const end = source.data?.findIndex(([edge]) => edge > across);
    if (!(end > 0)) return [];
    const [[from, share], [to]] = source.data.slice(end - 1, end + 1);
    return [row(source, [source.name, `${number(from, 5)} … ${number(to, 5)}`].filter(Boolean).join(": "), `${number(share, 4)}%`)];
  });
  return { heading: panel.x, rows };
}

function moment(frame, left) {
  const { panel, shown, number } = frame;
  const pixel = (across) => pixelOf(frame, across, 1)[0];
  const isUnder = ({ kind, data }) => kind !== "thin" && data?.length > 0;
  const candidates = shown.filter(isUnder).map((source) => {
    // An outline goes out along its top and back along its bottom.
    const points = source.outline ? source.data.slice(0, source.data.length / 2) : source.data;
    const near = nearest(points, ([across]) => Math.abs(pixel(across) - left));
    const spans = !["points", "hollow"].includes(source.kind) && pixel(points[0][0]) <= left && left <= pixel(points.at(-1)[0]);
    return { source, points, ...near, isTold: spans || near.distance <= REACH };
  });
  const told = candidates.filter((each) => each.isTold && each.found);
  if (!told.length) return null;
  const [time] = (told.find(({ source }) => ["points", "hollow"].includes(source.kind)) ?? told[0]).found;
  const rows = told.map(({ source, points }) => {
    const { found, index } = nearest(points, ([across]) => Math.abs(across - time));
    const span = () => `${number(source.data.at(-1 - index)[1])} … ${number(found[1])}`;
    const value = source.kind === "layer" ? number(found[2]) : source.outline ? span() : number(found[1]);
    // Each curve has its own points, so one may be told at a time beside that of the heading.
    const beside = number(found[0], 5) === number(time, 5) ? "" : ` @ ${number(found[0], 5)}`;
    return row(source, nameOf(source, panel.y) + beside, value);
  });
  return { heading: `${panel.x}: ${timeOf(frame, time)}`, rows, at: [pixel(time)] };
}
