// One input's card: its name, its field, its slice and its slider.

// A value that a field shows for a limit may lie this share of the range beyond it.
const ROUNDING = 1e-4;

class Slider {
  // It calls `onMove` with each new value.
  constructor(input, axis, onMove) {
    Object.assign(this, { input, axis, onMove, slice: null, version: -1, isVisible: true });
    const [id, name] = [`input-${axis}`, input.suffix ? `${input.name} (${input.suffix})` : input.name];
    this.field = filled(input.field(), { id, "aria-describedby": `${id}-complaint` }, []);
    this.range = element("input", { type: "range", min: 0, max: input.steps, "aria-label": name });
    this.complaint = element("p", { id: `${id}-complaint`, class: "complaint", role: "alert" });
    const ticks = (most) =>
      input.ticks(most).map(({ value, text }) => ({ share: this.shareOf(value), text }));
    this.chart = new Chart(ticks, input.isSeparate);
    const heading = element(
      "div",
      { class: "heading" },
      element("label", { for: id, title: input.description }, name),
      this.field,
    );
    this.node = element("div", { class: "card" }, heading, this.complaint, this.chart.node, this.range);
    this.range.addEventListener("input", () => this.#slid());
    this.field.addEventListener("change", () => this.#typed());
    new IntersectionObserver((entries) => (this.isVisible = entries.at(-1).isIntersecting)).observe(
      this.node,
    );
  }

  shareOf(x) {
    return this.input.share(this.input.unit(x));
  }

  set(x) {
    this.range.value = Math.round(this.shareOf(x) * this.input.steps);
    this.#show(x);
  }

  #show(x) {
    if (this.field.value !== this.input.fieldText(x)) this.field.value = this.input.fieldText(x);
    this.range.setAttribute("aria-valuetext", this.input.text(x));
    this.#complain("");
  }

  #complain(text) {
    this.field.setAttribute("aria-invalid", Boolean(text));
    setText(this.complaint, text);
  }

  #slid() {
    const x = this.input.atStep(Number(this.range.value));
    this.#show(x);
    this.onMove(x);
  }

  #typed() {
    const { input } = this;
    const typed = input.parsed(this.field.value);
    const x = clamp(typed, ...input.limits);
    const slack = input.kind === "whole" ? 0 : ROUNDING;
    if (!(Math.abs(this.shareOf(typed) - this.shareOf(x)) <= slack)) {
      this.#complain(`Not used: it must be ${input.demand}.`);
      return;
    }
    this.range.value = Math.round(this.shareOf(x) * input.steps);
    this.range.setAttribute("aria-valuetext", input.text(x));
    this.#complain("");
    this.onMove(x);
  }

  // For those who cannot see the slice.
  describe(outputName) {
    const values = this.slice.points.map(({ value }) => value);
    const [least, greatest] = [Math.min(...values), Math.max(...values)].map((value) => written(value, 4));
    const doubt = this.slice.points.some((point) => point.doubt) ? " Part of it should not be trusted." : "";
    this.chart.node.setAttribute(
      "aria-label",
      `Along ${this.input.name}, ${outputName} lies from ${least} to ${greatest}.${doubt}`,
    );
  }
}
