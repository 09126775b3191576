// One input of each kind: its unit coordinate, its slider's steps, and its values as users see them.

const SLIDER_STEPS = 200;
const MOST_SEPARATE = 24; // whole numbers that are drawn one by one
const DAY = 86400; // seconds
const TIME_UNITS = [
  { name: "days", seconds: DAY },
  { name: "hours", seconds: 3600 },
  { name: "minutes", seconds: 60 },
  { name: "seconds", seconds: 1 },
];
const FEWEST_UNITS = 3; // a duration is shown in the largest unit of which its range has this many
const FEWEST_DATES = 50; // a date's slider has at least this many different ones
const LAST_SECOND = 253402300799; // of the year 9999, with which a browser's date fields end
const FIRST_SECOND = -62135596800; // of the year 1

class NumberInput {
  isSeparate = false;
  steps = SLIDER_STEPS;
  suffix = "";

  constructor(entry) {
    Object.assign(this, entry);
    this.ends = this.view.map((x) => this.unit(x));
  }

  #straightened(x) {
    if (this.core) return Math.asinh((x - this.core[0]) / this.core[1]);
    return this.log ? Math.log(x) : x;
  }

  unit(x) {
    if (this.low === this.high) return 0.5;
    const low = this.#straightened(this.low);
    return (this.#straightened(x) - low) / (this.#straightened(this.high) - low);
  }

  // Where a unit coordinate lies along the slider, from 0 to 1.
  share(unit) {
    return (unit - this.ends[0]) / (this.ends[1] - this.ends[0]);
  }

  at(share) {
    if (share <= 0 || share >= 1) return this.view[share <= 0 ? 0 : 1];
    const [low, high] = this.view.map((x) => this.#straightened(x));
    const place = low + share * (high - low);
    const x = this.core ? this.core[0] + this.core[1] * Math.sinh(place) : this.log ? Math.exp(place) : place;
    return clamp(x, ...this.view);
  }

  // The value at a step of the slider. It is round, so that the field shows all of it.
  atStep(step) {
    const x = this.at(step / this.steps);
    if (step === 0 || step === this.steps) return x;
    return clamp(this.rounded(x, this.at((step + 1) / this.steps) - x), ...this.view);
  }

  rounded(x, step) {
    return roundedTo(x, step);
  }

  // The values at which its slice is drawn.
  line(count) {
    return range(count).map((index) => this.at(index / (count - 1)));
  }

  text(x) {
    return writtenTo(x, this.log ? 0 : (this.view[1] - this.view[0]) / 1e4, DIGITS);
  }

  // NaN unless the text is a value of its kind.
  parsed(text) {
    return text.trim() ? Number(text) : NaN;
  }

  ticks(most) {
    return (this.log ? logTicks : evenTicks)(...this.view, most);
  }

  field() {
    return element("input", { type: "number", step: "any" });
  }

  fieldText(x) {
    return this.text(x);
  }

  get demand() {
    return `a number from ${this.text(this.limits[0])} to ${this.text(this.limits[1])}`;
  }
}

class WholeInput extends NumberInput {
  steps = Math.min(this.high - this.low, SLIDER_STEPS);
  isSeparate = this.steps < MOST_SEPARATE;

  rounded(x) {
    return Math.round(x);
  }

  line(count) {
    return [...new Set(super.line(this.isSeparate ? this.steps + 1 : count).map(Math.round))];
  }

  text(x) {
    return String(x);
  }

  parsed(text) {
    return Number.isInteger(super.parsed(text)) ? Number(text) : NaN;
  }

  ticks(most) {
    return evenTicks(...this.view, most, 1);
  }

  field() {
    return element("input", { type: "number", step: 1, min: this.low, max: this.high });
  }

  get demand() {
    return `a whole number from ${this.low} to ${this.high}`;
  }
}

class ChoiceInput extends WholeInput {
  steps = this.high;
  isSeparate = true;

  text(x) {
    return this.labels[x];
  }

  ticks(most) {
    return super.ticks(most).map(({ value }) => ({ value, text: this.labels[value] }));
  }

  field() {
    return element("select", {}, ...this.labels.map((label, value) => element("option", { value }, label)));
  }

  fieldText(x) {
    return String(x);
  }
}

// Its numbers are days from an origin in seconds. It shows them in a unit that suits their range.
class DurationInput extends NumberInput {
  constructor(entry) {
    super(entry);
    const span = (this.high - this.low) * DAY;
    const unit = TIME_UNITS.find(({ seconds }) => span >= FEWEST_UNITS * seconds) ?? TIME_UNITS.at(-1);
    this.perDay = DAY / unit.seconds;
    // Dates come here only if no date field can hold them.
    this.offset = this.kind === "date" ? -this.low * this.perDay : this.origin / unit.seconds;
    this.suffix = this.kind === "date" ? `${unit.name} into ${this.description}` : unit.name;
  }

  #shown(x) {
    return x * this.perDay + this.offset;
  }

  #days(shown) {
    return (shown - this.offset) / this.perDay;
  }

  rounded(x, step) {
    return this.#days(roundedTo(this.#shown(x), step * this.perDay));
  }

  text(x) {
    return writtenTo(this.#shown(x), ((this.high - this.low) * this.perDay) / 1e4, DIGITS);
  }

  parsed(text) {
    return this.#days(super.parsed(text));
  }

  ticks(most) {
    const ticks = evenTicks(...this.view.map((x) => this.#shown(x)), most);
    return ticks.map(({ value, text }) => ({ value: this.#days(value), text }));
  }
}

class DateInput extends NumberInput {
  constructor(entry) {
    super(entry);
    const span = (this.high - this.low) * DAY;
    this.grain = TIME_UNITS.find(({ seconds }) => span >= FEWEST_DATES * seconds).seconds;
    this.steps = Math.min(Math.round(span / this.grain), SLIDER_STEPS);
    this.suffix = this.zoned ? "UTC" : "";
  }

  static suits({ low, high, origin, limits }) {
    const [first, last] = limits.map((x) => origin + x * DAY);
    return (high - low) * DAY >= FEWEST_DATES && first >= FIRST_SECOND && last <= LAST_SECOND;
  }

  rounded(x) {
    return (Math.round((this.origin + x * DAY) / this.grain) * this.grain - this.origin) / DAY;
  }

  fieldText(x) {
    const text = new Date(1000 * Math.round(this.origin + x * DAY)).toISOString();
    return text.slice(0, this.grain > 1 ? "yyyy-mm-ddThh:mm".length : "yyyy-mm-ddThh:mm:ss".length);
  }

  text(x) {
    return this.fieldText(x)
      .replace(/T00:00$/, "")
      .replace("T", " ");
  }

  parsed(text) {
    return (Date.parse(`${text}Z`) / 1000 - this.origin) / DAY;
  }

  ticks(most) {
    const count = Math.max(Math.floor(most / (this.grain === DAY ? 2 : 3)), 2);
    return range(count)
      .map((index) => this.rounded(this.at((index + 0.5) / count)))
      .map((value) => ({ value, text: this.text(value) }));
  }

  field() {
    return element("input", { type: "datetime-local", step: this.grain > 1 ? 60 : 1 });
  }

  get demand() {
    return `a date from ${this.text(this.limits[0])} to ${this.text(this.limits[1])}`;
  }
}

function inputOf(entry) {
  const date = entry.kind === "date" && DateInput.suits(entry) ? DateInput : DurationInput;
  const kinds = { whole: WholeInput, choice: ChoiceInput, duration: DurationInput, date };
  return new (kinds[entry.kind] ?? NumberInput)(entry);
}
