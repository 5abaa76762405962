// The model's text, with its mistakes marked on their lines and its sliders below.
import * as CM from "nicegui-codemirror";
import { bench, changed, make, stored } from "/browser/bench.js";
import { colours } from "/browser/colours.js";
import { Knobs } from "/browser/knobs.js";

const MOST_CHARACTERS = 2 ** 20;
// Escaped twice, a piece of this length still fits in one message on the socket.
const PIECE = 100_000;

class Note extends CM.WidgetType {
  constructor(mistake) {
    super();
    this.mistake = mistake;
  }
  eq({ mistake }) {
    return mistake.message === this.mistake.message && mistake.remedy === this.mistake.remedy;
  }
  toDOM() {
    const { message, remedy } = this.mistake;
    return make("div", { className: "mistake" }, make("b", {}, message), " ", remedy);
  }
}

const setMarks = CM.StateEffect.define();
const marks = CM.StateField.define({
  create: () => CM.Decoration.none,
  update: (set, change) => change.effects.findLast((effect) => effect.is(setMarks))?.value ?? set.map(change.changes),
  provide: (field) => CM.EditorView.decorations.from(field),
});

// Python counts code points, and the editor UTF-16 units.
function placeOf(doc, { line: number, column, width }) {
  const line = doc.line(Math.min(number, doc.lines));
  const at = (count) => line.from + [...line.text].slice(0, count).join("").length;
  return { line, from: at((column ?? 1) - 1), to: at((column ?? 1) - 1 + width) };
}

function marksOf(doc, mistakes) {
  const ranges = mistakes.filter((mistake) => mistake.line).flatMap((mistake) => {
    const { line, from, to } = placeOf(doc, mistake);
    return [
      CM.Decoration.line({ class: "mistaken-line" }).range(line.from),
      ...(from < to ? [CM.Decoration.mark({ class: "mistaken" }).range(from, to)] : []),
      CM.Decoration.widget({ widget: new Note(mistake), block: true, side: 1 }).range(line.to),
    ];
  });
  return CM.Decoration.set(ranges, true);
}

// A bar that moves with the pointer or the arrow keys, and sets a length of the layout.
function grip(variable, isUpright, label, lengthAt) {
  const bar = make("div", { className: `grip ${isUpright ? "upright" : "level"}`, role: "separator", tabIndex: 0 });
  const move = (place) => {
    const share = Math.round(Math.min(Math.max(lengthAt(place), 15), 80));
    document.body.style.setProperty(variable, `${share}%`);
    bar.ariaValueNow = share;
  };
  Object.assign(bar, { ariaLabel: label, ariaOrientation: isUpright ? "vertical" : "horizontal", ariaValueNow: 40 });
  bar.onpointerdown = (event) => (event.preventDefault(), bar.setPointerCapture(event.pointerId));
  bar.onpointermove = (event) => bar.hasPointerCapture(event.pointerId) && move(isUpright ? event.clientX : event.clientY);
  bar.onkeydown = (event) => {
    const step = { ArrowLeft: -30, ArrowUp: -30, ArrowRight: 30, ArrowDown: 30 }[event.key];
    if (step) move(bar.getBoundingClientRect()[isUpright ? "x" : "y"] + step);
  };
  return bar;
}

export default {
  template: `<aside class="model"></aside>`,
  props: { start: String, backup: String, words: Object },
  emits: ["edit", "save"],
  mounted() {
    const text = make("div", { className: "text" });
    this.summary = make("div", { className: "summary", role: "status" });
    this.knobs = new Knobs(this.words, this.write);
    const box = () => this.$el.getBoundingClientRect();
    this.$el.append(
      text,
      this.summary,
      grip("--knobs", false, this.words.resize, (y) => (100 * (box().bottom - y)) / box().height),
      this.knobs.element,
      grip("--model", true, this.words.resize, (x) => (100 * x) / innerWidth),
    );
    // Tab is left to move on to the next control, so that the keyboard is never trapped here.
    this.view = new CM.EditorView({
      parent: text,
      doc: this.start,
      extensions: [
        CM.minimalSetup,
        CM.lineNumbers(),
        CM.bracketMatching(),
        CM.highlightActiveLineGutter(),
        CM.EditorView.lineWrapping,
        CM.EditorView.contentAttributes.of({ "aria-label": this.words.text }),
        CM.EditorState.changeFilter.of(this.fits),
        CM.EditorView.updateListener.of((update) => update.docChanged && this.send(update.changes)),
        colours,
        marks,
      ],
    });
    // A slider has no history of its own, so its keys for undo and redo are the text's.
    this.knobs.element.onkeydown = (event) => {
      const key = event.key.toLowerCase();
      if (event.target.type !== "range" || !(event.ctrlKey || event.metaKey) || !["y", "z"].includes(key)) return;
      event.preventDefault();
      (key === "z" && !event.shiftKey ? CM.undo : CM.redo)(this.view);
    };
    addEventListener("keydown", (event) => {
      if ((event.ctrlKey || event.metaKey) && event.key.toLowerCase() === "s") {
        event.preventDefault();
        this.$emit("save");
      }
    });
    // What was sent as the connection broke may be lost.
    window.socket.on("connect", () => bench.revision && this.send());
  },
  methods: {
    fits({ newDoc }) {
      if (newDoc.length > MOST_CHARACTERS) Quasar.Notify.create({ message: this.words.tooLarge, color: "negative" });
      return newDoc.length <= MOST_CHARACTERS;
    },
    send(changes) {
      for (const knob of changes ? this.knobs.all : []) {
        Object.assign(knob, { start: changes.mapPos(knob.start, -1), end: changes.mapPos(knob.end, 1) });
      }
      // After typing, a knob's place is known again only once the text has been read.
      if (changes && !this.change) this.isTyped = true;
      const whole = this.view.state.doc.toString();
      const text = whole.toWellFormed?.() ?? whole;
      const pieces = text.length <= PIECE ? [text] : text.match(new RegExp(`.{1,${PIECE}}`, "gsu"));
      changed({ revision: bench.revision + 1 });
      pieces.forEach((piece, place) => this.$emit("edit", bench.revision, place, pieces.length, piece, this.change ?? ""));
      stored((storage) => storage.setItem(this.backup, text));
    },
    kept(revision) {
      if (revision === bench.revision) stored((storage) => storage.removeItem(this.backup));
    },
    write(knob, text) {
      if (this.isTyped) return void (this.waiting = { ...this.waiting, [knob.key]: text });
      const changes = [{ from: knob.start, to: knob.end, insert: text }];
      // A formula that gives way to a number stays, as a comment.
      if (knob.formula && !knob.wasTyped) {
        const insert = `  # ${knob.name} was ${knob.formula.replace(/\s+/g, " ")}`;
        changes.push({ from: this.view.state.doc.lineAt(knob.end).to, insert });
      }
      const start = knob.start;
      this.change = `${knob.label} = ${text.replaceAll('"', "")}`;
      this.view.dispatch({ changes, effects: CM.EditorView.scrollIntoView(start, { y: "nearest", yMargin: 40 }) });
      this.change = null;
      Object.assign(knob, { start, end: start + text.length, formula: "" });
      this.written = [knob.key, text];
    },
    replace(text, revision) {
      if (revision !== bench.revision) return;
      const old = this.view.state.doc.toString();
      let [from, tail] = [0, 0];
      while (from < old.length && old[from] === text[from]) from++;
      while (tail < Math.min(old.length, text.length) - from && old.at(-1 - tail) === text.at(-1 - tail)) tail++;
      const changes = { from, to: old.length - tail, insert: text.slice(from, text.length - tail) };
      this.view.dispatch({ changes, effects: CM.EditorView.scrollIntoView(text.length - tail, { y: "center" }) });
    },
    showReading(revision, mistakes, knobs) {
      if (revision !== bench.revision) return;
      const doc = this.view.state.doc;
      if (mistakes.length || bench.hasMistakes) this.view.dispatch({ effects: setMarks.of(marksOf(doc, mistakes)) });
      changed({ hasMistakes: mistakes.length > 0 });
      this.summarise(mistakes);
      for (const knob of knobs ?? []) knob.wasTyped = String(this.written) === String([knob.key, JSON.stringify(knob.formula)]);
      this.knobs.show(knobs);
      this.isTyped = !knobs;
      const waiting = this.waiting ?? {};
      this.waiting = null;
      for (const knob of knobs ?? []) if (knob.key in waiting) this.write(knob, waiting[knob.key]);
    },
    summarise(mistakes) {
      const entry = (mistake) => {
        const label = mistake.line ? `${this.words.line} ${mistake.line}: ${mistake.message}` : `${mistake.message} ${mistake.remedy}`;
        return make("button", { onclick: () => mistake.line && this.reveal(mistake) }, label);
      };
      this.summary.classList.toggle("wrong", mistakes.length > 0);
      if (mistakes.length) this.summary.replaceChildren(...mistakes.map(entry));
      else if (this.summary.textContent !== this.words.sound) this.summary.replaceChildren(this.words.sound);
    },
    reveal(mistake) {
      const { from, to } = placeOf(this.view.state.doc, mistake);
      this.view.dispatch({ selection: { anchor: from, head: to }, effects: CM.EditorView.scrollIntoView(from, { y: "center" }) });
      this.view.focus();
    },
  },
};
