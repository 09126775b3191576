// The error bars of bars.py: the logarithm of each is a sum of tables.

class Table {
  constructor(entry) {
    Object.assign(this, entry, { values: unpacked(entry.values) });
    this.outputs = this.values.length / this.counts.reduce((size, count) => size * count);
  }

  // Linear along each of its variables in turn, from the one at `depth` on.
  at(variables, output, depth = 0, node = 0) {
    if (depth === this.counts.length) return this.values[node * this.outputs + output];
    const [low, high, count] = [this.lows[depth], this.highs[depth], this.counts[depth]];
    const place = clamp((variables[this.variables[depth]] - low) / (high - low), 0, 1) * (count - 1);
    const cell = Math.min(Math.floor(place), count - 2);
    const below = this.at(variables, output, depth + 1, node * count + cell);
    const above = this.at(variables, output, depth + 1, node * count + cell + 1);
    return below + (place - cell) * (above - below);
  }
}

// Bars get a warning if some are narrower than the model's by this factor, or many are wider by it.
const ROUGH = 2;

class Bars {
  constructor(content, runs) {
    Object.assign(this, content.bars, { runs, places: [] });
    this.groups = content.bars.groups.map((group) => ({
      ...group,
      kriging: group.kriging && new Kriging(group.kriging, runs),
      tables: group.tables.map((entry) => new Table(entry)),
    }));
    for (const group of this.groups) {
      group.columns.forEach((column, output) => (this.places[column] = { group, output }));
    }
  }

  groupOf(column) {
    return this.places[column].group;
  }

  // A warning for those of a column, if they need one.
  caveat(column) {
    const [narrow, wide] = [1 / this.narrowest[column], this.widest[column]];
    const faults = Object.entries({ narrow, wide }).filter(([, factor]) => factor > ROUGH);
    const texts = faults.map(([fault, factor]) => `${written(factor, 2)} times too ${fault}`);
    return texts.length ? `These error bars are rough: in places ${texts.join(", or ")}.` : "";
  }

  accuracy(column) {
    const least = Math.floor(100 * this.narrowest[column]);
    const most = Math.ceil(100 * this.widest[column]);
    return [
      `The error bars approximate the model's own. At all ${this.tested} test points they had at least ${least}%`,
      `of its width, and at ${100 * this.share}% of them at most ${most}%.`,
      "Where those all but vanish, as at a run, these are wider. They leave out any noise.",
    ].join(" ");
  }

  // As `Surroundings.variables`, from each run's squared distance in the group's metric.
  variables({ metric, centre, kriging }, unit, squares, risk) {
    const nearest = Runs.nearest(squares, this.nearest, this.runs.worked).map((run) => squares[run]);
    const mean = nearest.reduce((sum, square) => sum + square) / nearest.length;
    const outward = Math.hypot(...unit.map((u, axis) => metric[axis] * (u - centre[axis])));
    const distances = [nearest[0], mean].map((square) => Math.log(square + this.softening));
    return [...unit, ...distances, outward, risk, kriging?.logVariance(unit) ?? 0];
  }

  std(column, variables, prediction) {
    if (this.exact[column]) return 0;
    const { group, output } = this.places[column];
    const log = group.tables.reduce((sum, table) => sum + table.at(variables, output), 0);
    return this.widening[column] * Math.exp(log) * (this.relative[column] ? Math.abs(prediction) : 1);
  }
}
