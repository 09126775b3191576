// A prediction with its band, the runs beside it, and the stretches that should not be trusted.

const BAND = 2; // standard deviations to either side
const TOP = 6; // this and the following are in pixels
const RIGHT = 12;
const RUG = 11; // the strip of the runs
const TICK_ROW = 17;
const CHARACTER = 7; // the width of one
const LEAST_LEFT = 30;
const LEVEL_GAP = 9; // between a value's text and the chart
const TICK_WIDTH = 56; // for each along x
const TICK_HEIGHT = 30; // and along y
const SHADES = 5; // of a run's mark
const MANY_DOTS = 200; // are drawn smaller
const PADDING = 0.06; // of the range of values, at each end

// The least and the greatest end of the points' bands, with room around them.
function extentOf(points) {
  let [low, high] = [Infinity, -Infinity];
  for (const { value, std = 0 } of points) {
    if (!Number.isFinite(value + std)) continue;
    [low, high] = [Math.min(low, value - BAND * std), Math.max(high, value + BAND * std)];
  }
  if (low > high) return [0, 1];
  const room = Math.max(PADDING * (high - low), 1e-9 * Math.abs(high)) || 1;
  return [low - room, high + room];
}

// An axis stays as it is while the values fit and fill half of it, so that a change shows as a movement.
function steadied(before, extent) {
  const fits = before && before[0] <= extent[0] && extent[1] <= before[1];
  return fits && 2 * (extent[1] - extent[0]) > before[1] - before[0] ? before : extent;
}

class Chart {
  // `ticks(most)` gives those along x, each as {share, text}. `isSeparate` points are not joined.
  constructor(ticks, isSeparate = false) {
    Object.assign(this, { ticks, isSeparate });
    this.node = shape("svg", { class: "chart", role: "img" });
    this.marker = shape("g", { class: "marker" });
    this.width = this.height = 0;
    new ResizeObserver(([{ contentRect }]) => {
      [this.width, this.height] = [contentRect.width, contentRect.height];
      if (this.drawn) this.draw(...this.drawn);
    }).observe(this.node);
  }

  x(share) {
    return Number((this.left + share * (this.width - this.left - RIGHT)).toFixed(1));
  }

  y(value) {
    const share = (value - this.extent[0]) / (this.extent[1] - this.extent[0]);
    return Number((this.bottom - clamp(share, -1, 2) * (this.bottom - TOP)).toFixed(1));
  }

  // `points` have a share, a value, a std and a doubt; `runs` are as from `Model.slice`.
  draw(points, runs, extent) {
    this.drawn = [points, runs, extent];
    if (!this.width) return;
    [this.extent, this.bottom] = [extent, this.height - TICK_ROW - RUG];
    const levels = evenTicks(...extent, Math.max(Math.floor(this.bottom / TICK_HEIGHT), 3));
    this.left = Math.max(
      LEAST_LEFT,
      LEVEL_GAP + 2 + CHARACTER * Math.max(...levels.map(({ text }) => text.length)),
    );
    this.node.parentNode.style.setProperty("--left", `${this.left}px`);
    const known = points.filter(({ value, std }) => Number.isFinite(value + std));
    const inView = runs.filter(({ share }) => share > -1e-9 && share < 1 + 1e-9);
    this.node.replaceChildren(
      ...this.#doubts(points),
      ...this.#axes(levels),
      ...this.#rug(inView),
      this.#dots(inView),
      ...(this.isSeparate ? this.#bars(known) : this.#band(known)),
      this.marker,
    );
    if (this.marked) this.mark(...this.marked);
  }

  mark(share, value) {
    this.marked = [share, value];
    if (!this.extent) return;
    const x = this.x(clamp(share, 0, 1));
    const isInView = share > -1e-9 && share < 1 + 1e-9 && Number.isFinite(value);
    const dot = isInView ? [shape("circle", { cx: x, cy: this.y(value), r: 4 })] : [];
    this.marker.replaceChildren(shape("path", { d: `M${x} ${TOP}V${this.bottom + RUG}` }), ...dot);
  }

  #axes(levels) {
    const most = Math.max(Math.floor((this.width - this.left) / TICK_WIDTH), 2);
    const ticks = this.ticks(most);
    const longest = Math.floor((this.width - this.left) / Math.max(ticks.length - 0.5, 1) / CHARACTER);
    const labels = ticks.map(({ share, text }) => {
      const shown = text.length > longest && this.isSeparate ? `${text.slice(0, longest - 1)}…` : text;
      const half = (CHARACTER * shown.length) / 2;
      return shape(
        "text",
        { x: clamp(this.x(share), half, this.width - half), y: this.height - 3, class: "along" },
        shown,
      );
    });
    const lines = levels.map(({ value }) => `M${this.left} ${this.y(value)}H${this.x(1)}`);
    const uprights = ticks.map(({ share }) => `M${this.x(share)} ${TOP}V${this.bottom}`);
    return [
      shape("path", { class: "grid", d: [...lines, ...uprights].join("") }),
      ...levels.map(({ value, text }) =>
        shape("text", { x: this.left - LEVEL_GAP, y: this.y(value) + 4, class: "level" }, text),
      ),
      ...labels,
    ];
  }

  #band(points) {
    const edge = (side) =>
      points.map(({ share, value, std }) => `${this.x(share)},${this.y(value + side * BAND * std)}`);
    return [
      shape("polygon", { class: "band", points: [...edge(1), ...edge(-1).reverse()].join(" ") }),
      shape("polyline", { class: "line", points: edge(0).join(" ") }),
    ];
  }

  #bars(points) {
    const bar = ({ share, value, std }) =>
      `M${this.x(share)} ${this.y(value - BAND * std)}V${this.y(value + BAND * std)}`;
    const level = ({ share, value }) => `M${this.x(share) - 7} ${this.y(value)}h14`;
    return [
      shape("path", { class: "bars", d: points.map(bar).join("") }),
      shape("path", { class: "line", d: points.map(level).join("") }),
    ];
  }

  // Each point stands for the stretch that is nearest to it. Neighbours with one doubt make one rectangle.
  #doubts(points) {
    const between = (index) =>
      (points[Math.max(index - 1, 0)].share + points[Math.min(index, points.length - 1)].share) / 2;
    const rectangles = [];
    let first = 0;
    points.forEach(({ doubt }, index) => {
      if (points[index + 1]?.doubt === doubt) return;
      const [x, end] = [this.x(between(first)), this.x(between(index + 1))];
      if (doubt)
        rectangles.push(
          shape("rect", { class: doubt, x, y: TOP, width: end - x, height: this.bottom - TOP }),
        );
      first = index + 1;
    });
    return rectangles;
  }

  // One mark to a pixel: the nearest run there. A failed run is a cross.
  #rug(runs) {
    const shadesAt = [new Map(), new Map()];
    for (const { share, nearness, hasFailed } of runs) {
      const [x, shades] = [Math.round(this.x(share)), shadesAt[Number(hasFailed)]];
      shades.set(x, Math.max(shades.get(x) ?? 0, Math.round(nearness * (SHADES - 1))));
    }
    const top = this.bottom + 2;
    const marks = [(x) => `M${x + 0.5} ${top}v${RUG - 2}`, (x) => `M${x - 3} ${top + 1}l6 6m0 -6l-6 6`];
    return ["worked", "failed"].flatMap((kind, index) =>
      range(SHADES).map((shade) => {
        const places = [...shadesAt[index]].filter(([, other]) => other === shade);
        return shape("path", {
          class: `${kind} shade-${shade}`,
          d: places.map(([x]) => marks[index](x)).join(""),
        });
      }),
    );
  }

  #dots(runs) {
    const dots = runs.filter(({ value }) => value >= this.extent[0] && value <= this.extent[1]);
    const d = dots.map(({ share, value }) => `M${this.x(share)} ${this.y(value)}h0`).join("");
    return shape("path", { class: dots.length > MANY_DOTS ? "dots many" : "dots", d });
  }
}
