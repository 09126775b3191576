// Joins the sliders, the outputs and the slices. Values change at once, and slices follow between events.

const WORK_MS = 12; // on slices, before the browser has its turn
const SLICES = "Each slice moves one input and holds the others. The values are the model's.";

class Explorer {
  constructor(root, content, predict) {
    Object.assign(this, { root, start: content.start, point: [...content.start] });
    // It counts the changes. A slice of an earlier version is stale.
    this.version = 0;
    this.work = this.extent = null;
    const model = (this.model = new Model(content, predict));
    this.outputs = new Outputs(content, () => {
      this.extent = null;
      this.#changed();
    });
    this.sliders = model.axes.map(
      (axis) => new Slider(model.inputs[axis], axis, (x) => this.#moved(axis, x)),
    );
    this.accuracy = element("p", { class: "note accuracy" });
    this.caveat = element("p", { class: "caveat" });
    const cards = element("div", { class: "cards" }, ...this.sliders.map((slider) => slider.node));
    const { readout, list, curveSlot } = this.outputs;
    root.replaceChildren(readout, this.caveat, list, curveSlot, this.#toolbar(), cards);
    root.append(...this.#fixed(), this.accuracy);
    this.#goTo(this.start);
  }

  #toolbar() {
    const button = (text, point) => {
      const node = element("button", { type: "button" }, text);
      node.addEventListener("click", () => this.#goTo(point()));
      return node;
    };
    const { runs, hasFailures } = this.model;
    const keys = [
      ["band", "prediction ± 2 std"],
      [
        "worked",
        runs.count < runs.total ? "a sample of the runs, nearer ones darker" : "runs, nearer ones darker",
      ],
      ["unsure", "unsure, or beyond the runs"],
      ...(hasFailures
        ? [
            ["failed", "failed runs"],
            ["failing", "likely to fail"],
          ]
        : []),
    ];
    const items = keys.map(([kind, text]) =>
      element("li", {}, element("span", { class: `key ${kind}` }), text),
    );
    const buttons = [
      button("Reset", () => this.start),
      button("Go to the nearest run", () => runs.point(this.here.nearest)),
    ];
    return element(
      "div",
      { class: "toolbar" },
      element("ul", { class: "keys" }, ...items),
      element("div", {}, ...buttons),
    );
  }

  #fixed() {
    const fixed = this.model.inputs.filter((input) => input.kind === "fixed");
    const texts = fixed.map(
      ({ name, labels, description }) =>
        `${name} is ${labels.length ? `fixed at ${labels[0]}` : description}`,
    );
    return fixed.length ? [element("p", { class: "note" }, `${texts.join("; ")}.`)] : [];
  }

  #goTo(point) {
    this.point = [...point];
    for (const slider of this.sliders) slider.set(point[slider.axis]);
    this.#changed();
  }

  #moved(axis, x) {
    this.point[axis] = x;
    // An input's own slice does not depend on it.
    const own = this.sliders.find((slider) => slider.axis === axis);
    if (own.version === this.version) own.version++;
    this.#changed();
  }

  #changed() {
    this.version++;
    this.here = this.model.at(this.point);
    this.outputs.show(this.model, this.here);
    setText(this.caveat, this.model.bars.caveat(this.outputs.column));
    setText(this.accuracy, `${SLICES} ${this.model.bars.accuracy(this.outputs.column)}`);
    for (const slider of this.sliders) {
      slider.chart.mark(slider.shareOf(this.point[slider.axis]), this.here.values[this.outputs.column]);
      slider.node.classList.toggle("stale", slider.version < this.version);
    }
    this.root.setAttribute("aria-busy", true);
    if (this.work) return;
    this.work = this.#freshSlices();
    setTimeout(() => this.#advance());
  }

  // The stalest slice first, and those in view before the others.
  *#freshSlices() {
    for (;;) {
      const stale = this.sliders.filter((slider) => slider.version < this.version);
      if (!stale.length) return;
      const [slider] = stale.sort((a, b) => b.isVisible - a.isVisible || a.version - b.version);
      const version = this.version;
      slider.slice = yield* this.model.slice(this.point, slider.axis, this.outputs.column);
      slider.version = version;
    }
  }

  #advance() {
    const end = performance.now() + WORK_MS;
    let isDone = false;
    while (!isDone && performance.now() < end) isDone = this.work.next().done;
    this.#draw(isDone);
    if (!isDone) return setTimeout(() => this.#advance());
    this.work = null;
    this.root.setAttribute("aria-busy", false);
  }

  // All slices share their axis of values, so that the steepest is the input that matters most here.
  #draw(isDone) {
    const ready = this.sliders.filter((slider) => slider.slice?.column === this.outputs.column);
    for (const { slice } of ready) slice.extent ??= extentOf([...slice.points, ...slice.runs]);
    if (!ready.length) return;
    const ends = ready.flatMap(({ slice }) => slice.extent);
    this.extent = steadied(this.extent, [Math.min(...ends), Math.max(...ends)]);
    for (const slider of ready.filter((slider) => slider.isVisible || isDone)) {
      const { slice, chart } = slider;
      slider.node.classList.toggle("stale", slider.version < this.version);
      if (chart.drawn?.[0] === slice.points && chart.drawn[2] === this.extent) continue;
      chart.draw(slice.points, slice.runs, this.extent);
      slider.describe(this.outputs.nameOf());
    }
  }
}

function explore(predict) {
  const content = JSON.parse(document.getElementById("explorer-content").textContent);
  new Explorer(document.getElementById("explorer"), content, predict);
}
