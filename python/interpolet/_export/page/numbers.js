// Numbers: as the page holds them, as people read them, and along an axis.

const DIGITS = 6; // of a prediction
const MOST_DIGITS = 15;
const MOST_TICKS = 8; // that are asked for, to get two

function unpacked({ bits, base64 }) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  return bits === 32 ? new Float32Array(bytes.buffer) : new Float64Array(bytes.buffer);
}

function clamp(x, low, high) {
  return Math.min(Math.max(x, low), high);
}

function range(count) {
  return Array.from({ length: count }, (_, index) => index);
}

function written(x, digits = DIGITS) {
  if (!Number.isFinite(x)) return "–";
  const rounded = Number(x.toPrecision(digits));
  const size = Math.abs(rounded);
  const isPlain = size === 0 || (size >= 1e-4 && size < 10 ** Math.max(digits, 6));
  return isPlain ? String(rounded) : rounded.toExponential().replace("e+", "e");
}

// With enough digits to show a change of `step`, and at least `fewest`.
function writtenTo(x, step, fewest = 1) {
  const needed = x && step ? Math.floor(Math.log10(Math.abs(x))) - Math.floor(Math.log10(step)) + 1 : 1;
  return written(x, clamp(needed, fewest, MOST_DIGITS));
}

// The shortest decimal within half a `step` of x.
function roundedTo(x, step) {
  if (!(step > 0)) return x;
  const unit = 10 ** Math.floor(Math.log10(step));
  return Number((Math.round(x / unit) * unit).toPrecision(MOST_DIGITS));
}

// Round numbers between the ends, each as {value, text}. There are about `most`, and two if possible.
function evenTicks(low, high, most, leastStep = 0) {
  const rough = Math.max((high - low) / most, leastStep);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.floor(high / step + 1e-9) - first + 1;
  if (count < 2 && rough > leastStep && most < MOST_TICKS) return evenTicks(low, high, most + 1, leastStep);
  return range(count > 0 ? Math.min(count, most + 1) : 0)
    .map((index) => (first + index) * step)
    .map((value) => ({ value, text: writtenTo(value, step) }));
}

function logTicks(low, high, most) {
  const decades = evenTicks(Math.log10(low), Math.log10(high), most, 1);
  if (decades.length < 2) return evenTicks(low, high, most);
  return decades.map(({ value }) => ({ value: 10 ** value, text: written(10 ** value) }));
}
