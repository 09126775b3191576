// The variance of kriging.py: that of a process with an unknown constant, given the runs that worked.

// Matérn profiles by their smoothness, at the rate one. JSON has null for infinity.
const PROFILES = new Map([
  [0.5, (r) => Math.exp(-r)],
  [1.5, (r) => (1 + r) * Math.exp(-r)],
  [2.5, (r) => (1 + r + (r * r) / 3) * Math.exp(-r)],
  [null, (r) => Math.exp((-r * r) / 2)],
]);

// Beyond [0, 1] it goes on by its tangents.
function warped(u, warping) {
  if (!warping) return u;
  const [growth, inside] = [Math.expm1(warping), clamp(u, 0, 1)];
  return (Math.log1p(growth * inside) + (growth * (u - inside)) / (1 + growth * inside)) / warping;
}

function dotted(a, b) {
  let sum = 0;
  for (let index = 0; index < a.length; index++) sum += a[index] * b[index];
  return sum;
}

class Kriging {
  constructor(entry, runs) {
    Object.assign(this, entry, { isChoice: runs.inputs.map(({ labels }) => labels.length > 0) });
    this.terms = entry.terms.map((term) => ({ ...term, profile: PROFILES.get(term.nu) }));
    this.prior = this.terms.reduce((sum, { variance }) => sum + variance, 0);
    this.sites = range(runs.worked).map((run) => this.#warped(runs.units.map((units) => units[run])));
    // The rows of the Cholesky factor, without its diagonal.
    [this.rows, this.pivots] = [[], []];
    for (const site of this.sites) {
      const row = this.#whitened((other) => this.#covariance(site, other));
      this.pivots.push(Math.sqrt(Math.max(this.prior - dotted(row, row), 0) + this.noise));
      this.rows.push(row);
    }
    this.ones = this.#whitened(() => 1);
  }

  #warped(unit) {
    return unit.map((u, axis) => warped(u, this.warpings[axis]));
  }

  #covariance(a, b) {
    let sum = 0;
    for (const { variance, rates, shares, profile } of this.terms) {
      let [product, square] = [variance, 0];
      for (let axis = 0; axis < a.length; axis++) {
        const gap = Math.abs(a[axis] - b[axis]);
        const r = rates[axis] * (this.isChoice[axis] ? Math.sign(gap) : gap);
        if (shares) product *= 1 - shares[axis] + shares[axis] * profile(r);
        else square += r * r;
      }
      sum += product * profile(Math.sqrt(square));
    }
    return sum;
  }

  // Solves with the factor's rows so far, for the vector that has `entryOf` each site.
  #whitened(entryOf) {
    const solved = new Float64Array(this.rows.length);
    this.rows.forEach((row, index) => {
      solved[index] = (entryOf(this.sites[index]) - dotted(row, solved)) / this.pivots[index];
    });
    return solved;
  }

  logVariance(unit) {
    const point = this.#warped(unit);
    const known = this.#whitened((site) => this.#covariance(point, site));
    const ofConstant = (1 - dotted(this.ones, known)) ** 2 / dotted(this.ones, this.ones);
    return Math.log(Math.max(this.prior - dotted(known, known) + ofConstant, 0) + this.least);
  }
}
