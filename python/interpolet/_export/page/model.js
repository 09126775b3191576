// What the model says at a point and along a line, and how far to trust that.

const RISKY = 0.1; // a chance of failing that is worth a word
const FAILING = 0.5; // one that is marked on a slice
const SLICE_POINTS = 49; // with many inputs
const ALL_POINTS = 320; // that few inputs share
const MOST_POINTS = 3000; // along the only input, however many runs it has
const POINTS_PER_RUN = 4;
const NEAR_SHARE = 0.1; // of the runs count as near a line
const ON_LINE = 1e-12; // a squared distance

class Model {
  constructor(content, predict) {
    this.predict = predict;
    this.inputs = content.inputs.map(inputOf);
    this.axes = range(this.inputs.length).filter((axis) => this.inputs[axis].kind !== "fixed");
    this.runs = new Runs(content, this.inputs);
    this.bars = new Bars(content, this.runs);
    this.spreads = content.spreads;
    this.unsure = content.unsure;
    this.hasFailures = this.runs.count > this.runs.worked;
    const resolving = this.axes.length === 1 ? Math.min(POINTS_PER_RUN * this.runs.total, MOST_POINTS) : 0;
    this.slicePoints = Math.max(SLICE_POINTS, Math.floor(ALL_POINTS / this.axes.length) + 1, resolving);
  }

  unit(point) {
    return point.map((x, axis) => this.inputs[axis].unit(x));
  }

  isUnsure(column, std) {
    return this.spreads[column] > 0 && std > this.unsure * this.spreads[column];
  }

  // All outputs at one point.
  at(point) {
    const { runs, bars } = this;
    const [unit, values, std] = [this.unit(point), this.predict(point), []];
    const squares = runs.squares(unit, -1);
    const risk = this.hasFailures ? runs.risk(squares) : 0;
    for (const group of bars.groups) {
      const variables = bars.variables(group, unit, runs.squares(unit, -1, group.metric), risk);
      for (const column of group.columns) std[column] = bars.std(column, variables, values[column]);
    }
    const [nearest] = Runs.nearest(squares, 1, runs.worked);
    const isRun = squares[nearest] === 0;
    return { values, std, risk, nearest, isRun, beyond: runs.beyond(unit), untied: runs.untied(unit) };
  }

  // One output along one input. It yields after every point, so that a slow model cannot block the page.
  *slice(point, axis, column) {
    const { runs, bars } = this;
    const [input, group, unit, moved] = [
      this.inputs[axis],
      bars.groupOf(column),
      this.unit(point),
      [...point],
    ];
    const [plain, weighted] = [runs.squares(unit, axis), runs.squares(unit, axis, group.metric)];
    const points = [];
    for (const x of input.line(this.slicePoints)) {
      const u = (unit[axis] = input.unit((moved[axis] = x)));
      const value = this.predict(moved)[column];
      const risk = this.hasFailures ? runs.risk(runs.squaresAt(plain, axis, u)) : 0;
      const variables = bars.variables(group, unit, runs.squaresAt(weighted, axis, u, group.metric), risk);
      const std = bars.std(column, variables, value);
      const isDoubtful =
        this.isUnsure(column, std) || runs.beyond(unit).length + runs.untied(unit).length > 0;
      points.push({
        share: input.share(u),
        value,
        std,
        doubt: risk > FAILING ? "failing" : isDoubtful ? "unsure" : "",
      });
      yield;
    }
    return { column, points, runs: this.#runsBeside(axis, column, plain, weighted) };
  }

  // Each with its `nearness` to the line, from 0 to 1. Those on the line have their `value`.
  #runsBeside(axis, column, plain, weighted) {
    const { runs } = this;
    const sorted = weighted.slice().sort();
    const scale = sorted[Math.floor(NEAR_SHARE * sorted.length)] - sorted[0] + Number.MIN_VALUE;
    return range(runs.count).map((run) => ({
      share: this.inputs[axis].share(runs.units[axis][run]),
      nearness: Math.exp((sorted[0] - weighted[run]) / scale),
      hasFailed: run >= runs.worked,
      value: run < runs.worked && plain[run] < ON_LINE ? runs.value(run, column) : NaN,
    }));
  }

  // In words: why the answer `here` for some columns should not be trusted.
  doubts(here, columns) {
    const names = (axes) => axes.map((axis) => this.inputs[axis].name).join(", ");
    const doubts = [];
    if (here.risk > RISKY) doubts.push(`Runs fail near here (risk ${Math.round(100 * here.risk)}%).`);
    if (here.beyond.length) doubts.push(`Beyond the runs in ${names(here.beyond)}.`);
    if (here.untied.length) doubts.push(`No run combines ${names(here.untied)} like this.`);
    if (columns.some((column) => this.isUnsure(column, here.std[column]))) {
      doubts.push("The error bar is wider than the results' spread.");
    }
    return doubts;
  }
}
