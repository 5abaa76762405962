// One view's result. Its badge says "verified" only while the text is the one that was solved.
import { bench, make } from "/browser/bench.js";
import { ChartFigure } from "/browser/chart.js";

const TONES = { verified: "good", current: "plain", unverified: "bad", failed: "bad", doubtful: "bad" };
const KIND_NAMES = { tex: "LaTeX" };

export default {
  template: `<div class="sheet"></div>`,
  props: { words: Object },
  emits: ["run", "cancel", "download"],
  mounted() {
    const { words } = this;
    Object.assign(this, { verdict: "idle", revision: null, isWorking: false, wasCancelled: false, shown: new Map() });
    this.parts = {
      badge: make("span", { role: "status" }),
      why: make("span", { className: "why" }),
      progress: make("progress", { "aria-label": words.working }),
      cancel: make("button", { className: "cancel", onclick: () => this.$emit("cancel") }, words.cancel),
      run: make("button", { className: "main", onclick: () => this.$emit("run") }, words.run),
      files: make("span", { className: "files" }),
    };
    this.body = make("div", { className: "episteer result" });
    this.repeat = make("div", { className: "repeat" });
    this.root = make("div", {}, make("div", { className: "status" }, ...Object.values(this.parts)), this.body, this.repeat);
    this.$el.append(this.root);
    bench.addEventListener("change", this.mark);
    this.mark();
  },
  methods: {
    mark() {
      const { words, parts } = this;
      const isStale = this.verdict !== "idle" && this.revision !== bench.revision;
      const state = isStale ? "stale" : this.verdict;
      const shown = ["idle", "partial"].includes(state) && this.isWorking ? "working" : state;
      if (parts.badge.textContent !== words[shown]) parts.badge.textContent = words[shown];
      parts.badge.className = `badge ${TONES[state] ?? "muted"}`;
      Object.assign(this.root.dataset, { state, working: this.isWorking });
      const why = this.wasCancelled ? words.cancelled : isStale ? words.staleWhy : "";
      parts.why.textContent = this.isWorking ? this.task : bench.hasMistakes && state !== "current" ? words.mistakes : why;
      parts.progress.hidden = parts.cancel.hidden = !this.isWorking;
      parts.run.hidden = this.isWorking || bench.hasMistakes || !["stale", "idle", "partial", "failed"].includes(state);
    },
    work(task, share) {
      Object.assign(this, { task, isWorking: true, wasCancelled: false });
      if (share === null) this.parts.progress.removeAttribute("value");
      else this.parts.progress.value = share;
      this.mark();
    },
    rest(wasCancelled) {
      Object.assign(this, { isWorking: false, wasCancelled });
      this.mark();
    },
    holdFor(revision) {
      this.revision = revision;
      this.mark();
    },
    show({ items, verdict, revision, files, repeat, stamp }) {
      Object.assign(this, { verdict, revision, stamp });
      const shown = new Map(items.map((item) => [item.key, this.entry(item)]));
      for (const [key, old] of this.shown) if (shown.get(key) !== old) old.remove();
      this.shown = shown;
      // Only what is out of place is moved, so that the focus and the charts stay as they are.
      [...shown.values()].forEach(({ element }, place) => {
        if (this.body.children[place] !== element) this.body.insertBefore(element, this.body.children[place] ?? null);
      });
      for (const item of items) if (item.chart) shown.get(item.key).figure.show(item.chart, item.caption, item.label);
      if (String(files) !== this.files) this.parts.files.replaceChildren(...this.downloads(files, () => null));
      this.files = String(files);
      this.showRepeat(repeat);
      this.mark();
      this.$el.dispatchEvent(new CustomEvent("shown", { bubbles: true, detail: { verdict, revision } }));
    },
    // The HTML is the report writer's, in which all that a user wrote is escaped.
    entry(item) {
      const old = this.shown.get(item.key);
      if (old && (item.chart ? old.figure : old.html === item.html)) return Object.assign(old, { place: item.place });
      const figure = item.chart && new ChartFigure(this.words);
      const element = figure ? figure.element : make("div", { className: "block", innerHTML: item.html });
      const entry = { element, figure, html: item.html, place: item.place, remove: () => (figure?.dispose(), element.remove()) };
      const kinds = (item.kinds ?? []).map((kind) => [kind, KIND_NAMES[kind] ?? kind.toUpperCase()]);
      if (kinds.length) (figure?.tools ?? element).append(make("span", { className: "files" }, ...this.downloads(kinds, () => entry.place)));
      return entry;
    },
    downloads(kinds, placeOf) {
      const icon = make("i", { className: "material-icons", "aria-hidden": "true" }, "download");
      const buttons = kinds.map(([kind, name]) => {
        const button = make("button", { "aria-label": `${this.words.download} ${name}`, title: `${this.words.download} ${name}` }, name);
        button.onclick = () => {
          button.classList.add("busy");
          this.$emit("download", this.stamp, placeOf(), kind);
        };
        return button;
      });
      return kinds.length ? [icon, ...buttons] : [];
    },
    delivered() {
      for (const button of this.$el.querySelectorAll(".busy")) button.classList.remove("busy");
    },
    showRepeat(repeat) {
      if (JSON.stringify(repeat) === this.repeated) return;
      this.repeated = JSON.stringify(repeat);
      const listing = (text, className) => {
        const copy = make("button", { onclick: () => navigator.clipboard.writeText(text) }, this.words.copy);
        return make("div", { className }, make("pre", {}, text), copy);
      };
      const note = repeat?.note ? [make("p", {}, repeat.note)] : [];
      const parts = repeat && [make("h2", {}, this.words.repeat), ...note, listing(repeat.command, "command"), listing(repeat.python, "python")];
      this.repeat.replaceChildren(...(parts ?? []));
    },
  },
};
