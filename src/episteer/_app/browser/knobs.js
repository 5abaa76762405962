// A slider and a field for each value in the text. They change the text, and nothing else.
import { make } from "/browser/bench.js";

const DAY = 86_400_000;
// A slider has about this many steps, and a date may move this many days either way.
const STEPS = 200;
const DAYS = 90;
const FEW = 16;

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
      field: make("input", { type: "text", inputMode: "decimal", autocomplete: "off", spellcheck: false }),
    };
    row.element = make("div", { className: "knob" }, make("span", {}, row.name, row.about), row.slider, row.field);
    row.slider.oninput = () => {
      const place = Number(row.slider.value);
      row.field.value = row.isDate ? dateOf(place) : String(Number(place.toPrecision(12)));
      row.field.classList.remove("wrong");
      this.write(row.knob, row.field.value);
    };
    row.field.oninput = () => {
      const text = written(row.field.value);
      row.field.classList.toggle("wrong", text === null);
      if (text !== null) this.write(row.knob, text);
    };
    return row;
  }

  fill(row, knob) {
    const isKnown = knob.value !== null;
    Object.assign(row, { knob, isDate: typeof knob.value === "string" });
    set(row.name, "textContent", knob.label);
    set(row.about, "textContent", [knob.formula && `= ${knob.formula}`, knob.about].filter(Boolean).join(", "));
    set(row.element, "title", [knob.name, knob.formula && `= ${knob.formula}`, knob.about].filter(Boolean).join(" "));
    set(row.field, "ariaLabel", knob.name);
    set(row.slider, "ariaLabel", `${knob.name}, ${this.words.slider}`);
    set(row.field, "placeholder", knob.is_blank ? "?" : "");
    set(row.slider, "disabled", !isKnown);
    row.element.classList.toggle("blank", knob.is_blank);
    const place = row.isDate ? Date.parse(knob.value.slice(0, 10)) / DAY : knob.value;
    if (document.activeElement !== row.field) {
      const shown = !isKnown ? "" : row.isDate ? knob.value : String(Number(knob.value.toPrecision(knob.formula ? 6 : 15)));
      set(row.field, "value", shown);
      row.field.classList.remove("wrong");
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

function dateOf(day) {
  return new Date(day * DAY).toISOString().slice(0, 10);
}

// What was typed, as TOML has it. Null for anything half typed, and for 1,000, which can be read in two ways.
function written(typed) {
  const text = typed.trim().replace("−", "-");
  if (/^\d{4}-\d\d-\d\d$/.test(text)) return Number.isNaN(Date.parse(text)) ? null : text;
  if (/^[\d.]+\s*\/\s*[\d.]*[1-9][\d.]*$/.test(text)) return `"${text}"`;
  if (/^[-+]?[1-9]\d{0,2},\d{3}$/.test(text) || !/^[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?$/i.test(text)) return null;
  const number = Number(text.replace(",", "."));
  return Number.isFinite(number) ? String(number) : null;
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
