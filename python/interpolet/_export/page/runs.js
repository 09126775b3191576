// The runs: how far they are from a point, and what they say of it.

// As in src/posterior/risk.rs.
const RISK_NEAREST = 4;
const LEAST_SQUARE = 1e-60;
// A point may lie this much of a unit coordinate beyond the runs, as long as it is within the bounds.
const BEYOND = 0.05;
const EDGE = 1e-9; // and this much beyond those

class Runs {
  constructor(content, inputs) {
    Object.assign(this, content.runs, { inputs, ties: content.ties });
    this.points = unpacked(content.runs.points);
    this.values = unpacked(content.runs.values);
    this.count = this.points.length / inputs.length;
    this.outputs = content.spreads.length;
    this.units = inputs.map((input, axis) =>
      Float64Array.from(range(this.count), (run) => input.unit(this.points[run * inputs.length + axis])),
    );
  }

  point(run) {
    return Array.from(this.points.subarray(run * this.inputs.length, (run + 1) * this.inputs.length));
  }

  value(run, column) {
    return this.values[run * this.outputs + column];
  }

  // Each run's squared distance from the line through `unit` along `axis`; or from the point, if that is -1.
  // In a `metric` the inputs have those weights, and any two labels are equally far apart.
  squares(unit, axis, metric = null) {
    const squares = new Float64Array(this.count);
    for (const other of unit.keys()) if (other !== axis) this.#add(squares, other, unit[other], metric);
    return squares;
  }

  // From those of a line, the ones from its point at the coordinate `u`.
  squaresAt(ofLine, axis, u, metric = null) {
    const squares = ofLine.slice();
    if (axis >= 0) this.#add(squares, axis, u, metric);
    return squares;
  }

  #add(squares, axis, u, metric) {
    const units = this.units[axis];
    const weight = metric ? metric[axis] ** 2 : 1;
    if (metric && this.inputs[axis].labels.length) {
      for (let run = 0; run < units.length; run++) squares[run] += units[run] === u ? 0 : weight;
    } else {
      for (let run = 0; run < units.length; run++)
        squares[run] += weight * (units[run] - u) * (units[run] - u);
    }
  }

  // The `most` runs with the least `squares` among the first `count`, the nearest first.
  static nearest(squares, most, count) {
    const runs = [];
    let limit = Infinity;
    for (let run = 0; run < count; run++) {
      if (!(squares[run] < limit)) continue;
      let place = runs.length;
      while (place && squares[runs[place - 1]] > squares[run]) place--;
      runs.splice(place, 0, run);
      if (runs.length > most) runs.pop();
      if (runs.length === most) limit = squares[runs[most - 1]];
    }
    return runs;
  }

  // The chance of failing, from the squared distances without a metric.
  risk(squares) {
    let [failed, all] = [0, 0];
    for (const run of Runs.nearest(squares, RISK_NEAREST, this.count)) {
      const weight = Math.max(squares[run], LEAST_SQUARE) ** -2;
      all += weight;
      if (run >= this.worked) failed += weight;
    }
    return failed / all;
  }

  // The inputs along which a point lies beyond all runs.
  beyond(unit) {
    return range(unit.length).filter((axis) => {
      const [low, high] = this.covered[axis];
      return (
        unit[axis] < clamp(0, low - BEYOND, low) - EDGE || unit[axis] > clamp(1, high, high + BEYOND) + EDGE
      );
    });
  }

  // The inputs whose values at a point do not go together in any run.
  untied(unit) {
    const dot = (weights) => weights.reduce((sum, weight, axis) => sum + weight * unit[axis], 0);
    const broken = this.ties.filter(({ weights, curvature, limits }) => {
      const along = dot(weights) + (curvature ? dot(curvature.map(dot)) : 0);
      return along < limits[0] || along > limits[1];
    });
    return [...new Set(broken.flatMap((tie) => tie.axes))];
  }
}
