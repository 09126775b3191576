// Evaluates a model. Each form turns its data into a function from the inputs to an array of outputs.

function decoded(Type, text) {
  const bytes = atob(text), buffer = new Uint8Array(bytes.length);
  for (let i = 0; i < bytes.length; i++) buffer[i] = bytes.charCodeAt(i);
  return new Type(buffer.buffer);
}

// The functions that are not zero at w, and the first one's number.
function taps({ breaks, kinds, firsts, powers, shapes, terms, width }, w) {
  let piece = 0;
  for (let left = kinds.length; left > 1; ) {
    const half = left >> 1;
    if (breaks[piece + half] <= w) piece += half;
    left -= half;
  }
  const s = (2 * (w - breaks[piece])) / (breaks[piece + 1] - breaks[piece]) - 1;
  const values = new Float64Array(width), shaped = shapes && taps(shapes, s).values;
  for (let power = terms - 1; power >= 0; power--) {
    const row = (kinds[piece] * terms + power) * width;
    for (let j = 0; j < width; j++) {
      values[j] = shaped ? values[j] + shaped[power] * powers[row + j] : values[j] * s + powers[row + j];
    }
  }
  return { values, first: firsts[piece] };
}

// For each output, the product of its row of weights with the terms.
function weighted(weights, terms) {
  const y = new Float64Array(weights.length / terms.length);
  for (let output = 0, at = 0; output < y.length; output++) {
    for (let i = 0; i < terms.length; i++) y[output] += weights[at++] * terms[i];
  }
  return y;
}

// Solves a positive definite system, given as the rows of its upper triangle. It overwrites both.
function solve(rows, right) {
  rows.forEach((pivots, k) => {
    for (let i = k + 1; i < rows.length; i++) {
      const factor = pivots[i] / pivots[k], row = rows[i];
      for (let j = i; j < rows.length; j++) row[j] -= factor * pivots[j];
      right[i] -= factor * right[k];
    }
  });
  for (let k = rows.length - 1; k >= 0; k--) {
    for (let j = k + 1; j < rows.length; j++) right[k] -= rows[k][j] * right[j];
    right[k] /= rows[k][k];
  }
  return right;
}

// The centres around w, each with the least way that it has gone towards the rim of a scale.
function stencil({ metric, places, scales, core }, w) {
  const dim = w.length, gone = new Map();
  const place = w.map((_, i) => w.reduce((sum, along, j) => sum + metric[i * dim + j] * along, 0));
  for (const [size, count] of scales) {
    const nearest = [];
    for (let centre = 0; centre < size; centre++) {
      let square = 0, at = nearest.length;
      for (let axis = 0; axis < dim; axis++) square += (place[axis] - places[centre * dim + axis]) ** 2;
      while (at > 0 && square < nearest[at - 1].square) at--;
      if (at <= count) nearest.splice(at, 0, { centre, square });
      if (nearest.length > count + 1) nearest.pop();
    }
    const rim = nearest.length > count ? nearest.pop().square : Infinity;
    for (const { centre, square } of nearest) {
      const way = core < 1 ? Math.max(Math.sqrt(square / rim) - core, 0) / (1 - core) : 0;
      if (way < (gone.get(centre) ?? 1)) gone.set(centre, way);
    }
  }
  return gone;
}

const FORMS = {
  combination({ offsets, parts }) {
    const inners = parts.map((part) => compiled(part.inner));
    return (x) => {
      const y = offsets.slice();
      parts.forEach(({ targets, factors }, part) =>
        inners[part](x).forEach((value, at) => (y[targets[at]] += factors[at] * value)));
      return y;
    };
  },

  mapped({ inner, formula }) {
    const outputs = compiled(inner);
    return (x) => outputs(x).map((value) => formula([value]));
  },

  kernel_sum: ({ coordinates, kernel, centres, weights, size }) => (x) => {
    const w = coordinates(x), row = new Float64Array(size);
    for (let i = 0; i < size; i++) row[i] = kernel(w, centres, i, size);
    return weighted(weights, row);
  },

  product_sum: (form) => (x) => {
    const { parents, rows, columns, chunk } = form;
    const all = [1, ...form.coordinates(x).flatMap((w, basis) => [...taps(form.bases[basis], w).values])];
    const products = new Float64Array(parents.length).fill(1), terms = new Float64Array(rows.length * chunk);
    for (let i = 1; i < parents.length; i++) products[i] = products[parents[i]] * all[form.taps[i]];
    for (let c = 0; c < rows.length; c++) {
      for (let j = 0; j < chunk; j++) terms[c * chunk + j] = products[rows[c]] * products[columns[c] + j];
    }
    return weighted(form.weights, terms);
  },

  window_sum: ({ coordinates, bases, blocks, weights, size }) => (x) => {
    const all = coordinates(x).map((w, basis) => taps(bases[basis], w));
    const y = new Float64Array(weights.length / size);
    let start = 0;
    for (const block of blocks) {
      const add = (depth, place, product) => {
        if (depth === block.length) {
          for (let output = 0; output < y.length; output++) y[output] += product * weights[output * size + start + place];
          return;
        }
        const { values, first } = all[block[depth]], row = place * bases[block[depth]].count + first;
        for (let j = 0; j < values.length; j++) add(depth + 1, row + j, product * values[j]);
      };
      add(0, 0, 1);
      start += block.reduce((count, basis) => count * bases[basis].count, 1);
    }
    return y;
  },

  local_sum: (form) => (x) => {
    const { kernel, centres, weights, size } = form, w = form.coordinates(x);
    const gone = stencil(form, w), near = [...gone.keys()];
    const rows = near.map((centre, i) => {
      const from = w.map((_, axis) => centres[axis * size + centre]), way = gone.get(centre);
      const row = Float64Array.from(near, (other, j) => (j < i ? 0 : kernel(from, centres, other, size)));
      row[i] += form.noise[centre] + form.nugget * (way / (1 - way)) ** 4;
      return row;
    });
    const shares = solve(rows, near.map((centre) => kernel(w, centres, centre, size)));
    return Float64Array.from({ length: weights.length / size }, (_, output) =>
      near.reduce((sum, centre, i) => sum + shares[i] * weights[output * size + centre], 0));
  },
};

function compiled(form) {
  return FORMS[form.form](form);
}

// Outside the limits every output is NaN.
function predictor({ limits, is_whole, expansion, outputs }) {
  const evaluate = compiled(expansion), dim = is_whole.length;
  const isAllowed = (value, axis) =>
    value >= limits[axis] && value <= limits[dim + axis] && (!is_whole[axis] || Number.isInteger(value));
  return (x) => (x.length === dim && x.every(isAllowed) ? Array.from(evaluate(x)) : Array(outputs).fill(NaN));
}
