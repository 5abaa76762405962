// A slider and a field for each value in the text. They change the text, and nothing else.
import { make } from "/browser/bench.js";

const DAY = 86_400_000;
// A slider has about this many steps, and a date may move this many days either way.
const STEPS = 200;
const DAYS = 90;
const FEW = 16;
const BLANK = '"?"';

export class Knobs {
  // `write(knob, text)` puts the text in the knob's place.
  constructor(words, write) {
    Object.assign(this, { words, write, rows: new Map(), order: "" });
    this.list = make("div");
    this.search = make("input", { type: "search", placeholder: words.find, "aria-label": words.find, hidden: true });
    this.search.oninput = () => this.filter();
    this.element = make("div", { className: "knobs", role: "group", "aria-label": words.parameters }, this.search, this.list);
  }

  get all() {
    return [...this.rows.values()].map((row) => row.knob);
  }

  // Without knobs the text cannot be read, so nothing in it can be set.
  show(knobs) {
    this.list.inert = !knobs;
    if (!knobs) return;
    const rows = new Map(knobs.map((knob) => [knob.key, this.rows.get(knob.key) ?? this.row()]));
    for (const knob of knobs) this.fill(rows.get(knob.key), knob);
    this.rows = rows;
    const order = knobs.map((knob) => knob.key).join();
    if (order === this.order) return;
    this.order = order;
    const sections = new Map();
    for (const { section, key } of knobs) sections.set(section, [...(sections.get(section) ?? []), rows.get(key).element]);
    const heading = (name) => make("h2", {}, this.words[name]);
    this.list.replaceChildren(...[...sections].map(([name, own]) => make("section", {}, heading(name), ...own)));
    this.search.hidden = knobs.length <= 2 * FEW;
    this.filter();
  }

  filter() {
    const wanted = this.search.hidden ? "" : this.search.value.toLowerCase();
    for (const { element, knob } of this.rows.values()) {
      element.hidden = !`${knob.name} ${knob.label} ${knob.about}`.toLowerCase().includes(wanted);
    }
  }

  row() {
    const row = {
      name: make("b"),
      about: make("small"),
      slider: make("input", { type: "range" }),
      field: make("input", { type: "text", autocomplete: "off", spellcheck: false }),
      unclear: make("p", { role: "alert", hidden: true }, this.words.unclear),
    };
    row.element = make("div", { className: "knob" }, make("span", {}, row.name, row.about), row.slider, row.field, row.unclear);
    row.slider.oninput = () => {
      const place = Number(row.slider.value);
      row.field.value = row.isDate ? dateOf(place) : String(Number(place.toPrecision(12)));
      this.write(row.knob, row.field.value);
    };
    // Every keystroke is written, or the text would keep the 1 of 1,000 or of 1/(70*365) as if it were the value.
    row.field.oninput = () => {
      const text = written(row.field.value, row.wasDate);
      row.isUnclear = text === null;
      if (!row.isUnclear) row.unclear.hidden = true;
      this.write(row.knob, text ?? BLANK);
    };
    row.field.onchange = () => (row.unclear.hidden = !row.isUnclear);
    return row;
  }

  fill(row, knob) {
    const isKnown = knob.value !== null;
    Object.assign(row, { knob, isDate: typeof knob.value === "string" });
    if (isKnown && document.activeElement !== row.field) row.wasDate = row.isDate;
    if (row.label !== knob.label) {
      const [, stem, subscript, rest] = knob.label.match(/^(\p{L})_(\p{L}{1,3})((?:[ [].*)?)$/u) ?? [];
      row.name.replaceChildren(...(stem ? [stem, make("sub", {}, subscript), rest] : [knob.label]));
      row.label = knob.label;
    }
    set(row.about, "textContent", [knob.formula && `= ${knob.formula}`, knob.about].filter(Boolean).join(", "));
    set(row.element, "title", [knob.name, knob.formula && `= ${knob.formula}`, knob.about].filter(Boolean).join(" "));
    set(row.field, "ariaLabel", knob.name);
    set(row.slider, "ariaLabel", `${knob.name}, ${this.words.slider}`);
    set(row.field, "placeholder", knob.is_blank ? "?" : "");
    set(row.slider, "disabled", !isKnown);
    row.element.classList.toggle("blank", knob.is_blank);
    const place = row.isDate ? Date.parse(knob.value.slice(0, 10)) / DAY : knob.value;
    if (document.activeElement !== row.field && !(row.isUnclear && knob.is_blank)) {
      const shown = !isKnown ? knob.formula : row.isDate ? knob.value : short(knob.value, knob.formula ? 6 : 15);
      set(row.field, "value", shown);
      row.isUnclear = false;
      row.unclear.hidden = true;
    }
    if (!isKnown) return;
    // The scale stays still under a moving slider. A value from elsewhere gets a new one.
    const isOwn = row.span === String(knob.span) && row.place !== undefined && Number(row.slider.value) === place;
    if (!isOwn && (row.place !== place || row.span !== String(knob.span))) {
      const [min, max, step] = row.isDate ? [place - DAYS, place + DAYS, 1] : scale(place, knob.span, knob.section === "horizon");
      Object.assign(row.slider, { min, max, step, value: place });
    }
    Object.assign(row, { place, span: String(knob.span) });
  }
}

function set(element, property, value) {
  if (element[property] !== value) element[property] = value;
}

// Leading zeros would push the digits out of the field.
function short(value, digits) {
  const number = Number(value.toPrecision(digits));
  return Math.abs(number) < 1e-3 && String(number).length > 9 ? number.toExponential() : String(number);
}

function dateOf(day) {
  return new Date(day * DAY).toISOString().slice(0, 10);
}

// What was typed, as TOML has it: a date, a number, or else a formula, which the model's reader judges.
// Null for what can be read in two ways, such as 1,000, or 15/3/2020, which is also a quotient.
function written(typed, wantsDate) {
  const text = typed.trim().replaceAll("−", "-");
  if (!text) return BLANK;
  if (/^\d{4}-\d\d-\d\d$/.test(text)) return !Number.isNaN(Date.parse(text)) && dateOf(Date.parse(text) / DAY) === text ? text : null;
  if (/^(\d{4}-\d\d?-\d*|\d\d?([-/.])\d\d?\2\d{4})$/.test(text) || (wantsDate && /^\d+[-/][\d/-]*$/.test(text))) return null;
  const thousands = document.documentElement.lang === "id" ? /^[-+]?[1-9]\d{0,2}[.,]\d{3}$/ : /^[-+]?[1-9]\d{0,2},\d{3}$/;
  if (thousands.test(text) || /^[-+]?\d+([., ]\d+){2,}$/.test(text)) return null;
  const number = /^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i.test(text) ? Number(text.replace(",", ".")) : NaN;
  if (!Number.isFinite(number)) return JSON.stringify(text);
  return Math.abs(number) > Number.MAX_SAFE_INTEGER ? number.toExponential() : String(number);
}

// The model's own range if it holds the value. Otherwise from 0 to about twice the value, in round steps.
function scale(value, span, isPositive) {
  const size = Math.abs(value);
  const reach = size > 0.5 && size < 1 ? 1 : 2 * size || 1;
  const holds = span && span[0] <= value && value <= span[1] && span[0] < span[1];
  const [low, high] = holds ? span : value < 0 ? [-reach, 0] : [0, reach];
  const power = 10 ** Math.floor(Math.log10((high - low) / STEPS));
  const round = power * [1, 2, 5, 10].findLast((times) => times * power <= (high - low) / STEPS * (1 + 1e-9));
  const step = Number.isInteger(value) && size >= 20 ? Math.max(round, 1) : round;
  const ends = [Math.ceil(low / step - 1e-9) * step || (isPositive ? step : 0), Math.floor(high / step + 1e-9) * step];
  return [...ends, step].map((each) => Number(each.toPrecision(12)));
}
