// The outputs at the sliders' point: the chosen one with its doubts, its curve if it is one, and a list of all.

const EXPORT_ERROR = 1e-6; // of the spread

// To the error bar's first digit, as far as the exported model keeps to the original.
function valueText(value, std, spread) {
  return writtenTo(value, Math.max(std, EXPORT_ERROR * spread), DIGITS);
}

function barText(std) {
  return `± ${written(BAND * std, 2)}`;
}

// A whole curve, and a slider for the place that the slices follow.
class CurveView {
  constructor(output, along, onMove) {
    Object.assign(this, { output, extent: null });
    const { places, log } = output;
    const straightened = log ? Math.log : (x) => x;
    const [first, last] = [places[0], places.at(-1)];
    this.shareOf = (x) =>
      (straightened(x) - straightened(first)) / (straightened(last) - straightened(first));
    const ticks = (most) => (log ? logTicks : evenTicks)(first, last, most);
    this.chart = new Chart((most) =>
      ticks(most).map(({ value, text }) => ({ share: this.shareOf(value), text })),
    );
    this.chart.node.setAttribute("aria-label", `${output.name} along ${along}`);
    this.range = element("input", { type: "range", min: 0, max: places.length - 1, value: output.place });
    this.range.setAttribute("aria-label", `The ${along} that the slices follow`);
    this.range.addEventListener("input", () => onMove(Number(this.range.value)));
    const heading = element(
      "div",
      { class: "heading" },
      element("span", {}, `${output.name} along ${along}`),
    );
    this.node = element("div", { class: "card curve" }, heading, this.chart.node, this.range);
  }

  show(model, here) {
    const { columns, places, place } = this.output;
    const points = columns.map((column, index) => ({
      share: this.shareOf(places[index]),
      value: here.values[column],
      std: here.std[column],
      doubt: model.isUnsure(column, here.std[column]) ? "unsure" : "",
    }));
    this.extent = steadied(this.extent, extentOf(points));
    this.chart.draw(points, [], this.extent);
    this.chart.mark(points[place].share, points[place].value);
    this.range.setAttribute("aria-valuetext", written(places[place]));
  }
}

class Outputs {
  // It calls `onChoice` when another column is chosen.
  constructor(content, onChoice) {
    Object.assign(this, { along: content.along, onChoice });
    this.all = content.outputs.map((output) => ({ ...output, place: Math.floor(output.columns.length / 2) }));
    [this.name, this.value, this.bar] = ["name", "value", "bar"].map((part) =>
      element("span", { class: part }),
    );
    this.trust = element("p", { class: "trust" });
    const reading = element("p", { class: "reading" }, this.name, " ", this.value, " ", this.bar);
    this.readout = element("div", { class: "readout", role: "status" }, reading, this.trust);
    this.rows = this.all.map((output, index) => this.#row(output, index));
    const legend = element("legend", {}, `${this.all.length} outputs. Choose the one that the slices show.`);
    const rows = element("div", { class: "rows" }, ...this.rows.map((row) => row.node));
    this.list = element(
      "fieldset",
      this.all.length > 1 ? { class: "outputs" } : { hidden: "" },
      legend,
      rows,
    );
    this.curveSlot = element("div");
    this.#choose(this.all[0]);
  }

  get column() {
    return this.chosen.columns[this.chosen.place];
  }

  nameOf({ name, places, place } = this.chosen) {
    return places ? `${name} at ${this.along} ${written(places[place])}` : name;
  }

  #row(output, index) {
    const button = element("input", { type: "radio", name: "output", ...(index ? {} : { checked: "" }) });
    button.addEventListener("change", () => {
      this.#choose(output);
      this.onChoice();
    });
    const [name, value, bar] = ["name", "value", "bar"].map((part) => element("span", { class: part }));
    return { name, value, bar, node: element("label", {}, button, name, value, bar) };
  }

  #choose(output) {
    this.chosen = output;
    if (output.places) {
      output.view ??= new CurveView(output, this.along, (place) => {
        output.place = place;
        this.onChoice();
      });
    }
    this.curveSlot.replaceChildren(...(output.view ? [output.view.node] : []));
  }

  show(model, here) {
    const fill = (parts, output) => {
      const column = output.columns[output.place];
      setText(parts.name, this.nameOf(output));
      setText(parts.value, valueText(here.values[column], here.std[column], model.spreads[column]));
      setText(parts.bar, barText(here.std[column]));
      parts.bar.classList.toggle("wide", model.isUnsure(column, here.std[column]));
    };
    fill(this, this.chosen);
    this.rows.forEach((row, index) => fill(row, this.all[index]));
    const doubts = model.doubts(here, [this.column]);
    const result = here.isRun ? model.runs.value(here.nearest, this.column) : NaN;
    const plain = Number.isFinite(result)
      ? `A run here gave ${written(result)}.`
      : "No warning at this point.";
    setText(this.trust, doubts.join(" ") || plain);
    this.readout.classList.toggle("doubted", doubts.length > 0);
    this.chosen.view?.show(model, here);
  }
}
