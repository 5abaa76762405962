// Where values lie along a chart's axes, and how they are written there.
// A scale takes a value `to` its place and back `from` it, and has round `ticks` between two values.

const DAY = 86_400_000;
const LINEAR = { to: (value) => value, from: (place) => place, ticks: roundValues };

export function scalesOf(panel) {
  const y = panel.floor ? logarithmic(panel.floor) : panel.linearWithin ? signedLogarithmic(panel.linearWithin) : LINEAR;
  return { x: panel.start ? fastStart(panel.start) : LINEAR, y };
}

function roundValues(low, high, most, leastStep = 0) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = Math.max([1, 2, 5, 10].find((factor) => (factor * power * most) / (high - low) > 0.9) * power, leastStep);
  const first = Math.ceil(low / step - 1e-9);
  return Array.from({ length: Math.floor(high / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step + 0);
}

function powers(low, high, most) {
  return roundValues(Math.log10(low), Math.log10(high), most, 1).map((power) => Number(`1e${power}`));
}

// What is under the floor, such as 0, leaves the panel at its foot.
function logarithmic(floor) {
  const ticks = (low, high, most) => (high > 30 * low ? powers : roundValues)(low, high, most);
  return { to: (value) => Math.log10(Math.max(value, floor / 10)), from: (place) => 10 ** place, ticks };
}

function signedLogarithmic(within) {
  const side = (reach, most) => (reach > 10 * within ? powers(10 * within, reach, most) : []);
  return {
    to: (value) => Math.asinh(value / within),
    from: (place) => within * Math.sinh(place),
    ticks(low, high, most) {
      const found = [0, ...side(high, most), ...side(-low, most).map((value) => -value)].filter((value) => low <= value && value <= high);
      return found.length > 1 ? found : roundValues(low, high, most);
    },
  };
}

// The scale of `_numerics/fast_start.py`: logarithmic up to the joint, and linear from there.
function fastStart({ onset, joint }) {
  const reach = joint + onset;
  return {
    to: (time) => (time < joint ? joint + reach * Math.log((Math.max(time, -onset / 2) + onset) / reach) : time),
    from: (place) => (place < joint ? reach * Math.exp((place - joint) / reach) - onset : place),
    ticks(low, high, most) {
      const early = low < joint && high > onset ? powers(Math.max(low, onset), Math.min(high, joint * 1.001), 20).reverse() : [];
      return [...(low < onset / 1e6 ? [0] : []), ...early, ...roundValues(low, high, most)];
    },
  };
}

// Those of a scale's ticks that are at least `room` pixels apart, on an axis of so many `pixels`.
export function spacedTicks(scale, [low, high], pixels, room, leastStep) {
  const kept = [];
  for (const value of scale.ticks(scale.from(low), scale.from(high), Math.max(2, pixels / (1.25 * room)), leastStep)) {
    const place = Math.min(Math.max(scale.to(value), low), high);
    if (kept.every((other) => (Math.abs(other.place - place) * pixels) / (high - low) >= 0.8 * room)) kept.push({ value, place });
  }
  return kept.sort((a, b) => a.place - b.place);
}

export function numberWriter(decimal) {
  return (value, digits = 6, hasExponent = Math.abs(value) < 1e-4 || Math.abs(value) >= 1e10) => {
    if (value === null || value === undefined) return "–";
    // Zeros that stand for lost digits would pass for exact.
    const rounded = Math.abs(value) >= 10 ** digits && !hasExponent ? Math.round(value) : Number(value.toPrecision(digits));
    const text = hasExponent && rounded ? rounded.toExponential().replace("+", "") : String(rounded).replace(/^-?\d{5,}/, grouped);
    return text.replace(".", decimal).replaceAll("-", "−");
  };
}

// A narrow space groups digits alike in every language.
function grouped(digits) {
  return digits.replace(/\B(?=(\d{3})+$)/g, "\u202f");
}

// The ticks of one axis are all written in one way.
export function tickWriter(ticks, number) {
  const sizes = ticks.map(({ value }) => Math.abs(value)).filter(Boolean);
  const hasExponent = Math.max(...sizes) >= 1e7 || Math.min(...sizes) < 1e-4;
  return (value) => number(value, 12, hasExponent && !(Math.abs(value) >= 0.1 && Math.abs(value) <= 100));
}

export function dateOf({ start, days, hourly }, time) {
  const moment = new Date(Math.round((start + time * days + (hourly ? 0 : 0.5)) * DAY));
  return Number.isNaN(moment.getTime()) ? "" : moment.toISOString().slice(0, hourly ? 16 : 10).replace("T", " ");
}
