// A bar for each of the selection's places: one of its measures, such as a pair's distance.

const MARGIN = { left: 44, right: 20, top: 8, bottom: 22 };
const UNPAIRED_STRIP = 4; // pixels below the axis, for a place that lacks the measure
const PIXELS_PER_LABEL = 90;

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

class Plot {
  constructor(svg) {
    this.svg = svg;
    new ResizeObserver(() => this.places && this.draw()).observe(svg);
    selection.onChange(() => this.mark());
    selection.follow(svg, (event) => this.placeAt(event));
    selection.stepIn(svg);
    // A finger is wider than a bar, so it can slide to the one that it means.
    svg.addEventListener("pointermove", (event) => {
      const place = event.pointerType !== "mouse" && event.buttons && this.placeAt(event);
      if (place) selection.pick(place);
    });
  }

  // Takes a scale with a `title`. The lines of the grid are at least `leastStep` apart.
  show({ title, colourOf, measure, unit, leastStep = 0 }) {
    Object.assign(this, { places: selection.places, colourOf, measure, unit });
    byId("plotted").textContent = title;
    const largest = this.places.reduce((most, place) => Math.max(most, place[measure] ?? 0), 1);
    this.step = roundStep(Math.max(largest / 4, leastStep));
    this.steps = Math.ceil(largest / this.step);
    this.draw();
  }

  x(index) {
    const width = this.svg.clientWidth - MARGIN.left - MARGIN.right;
    return MARGIN.left + (width * index) / this.places.length;
  }

  y(value) {
    const height = this.svg.clientHeight - MARGIN.top - MARGIN.bottom;
    return MARGIN.top + height * (1 - value / (this.steps * this.step));
  }

  add(tag, attributes, text = "") {
    const element = document.createElementNS(this.svg.namespaceURI, tag);
    Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, value));
    element.textContent = text;
    return this.svg.appendChild(element);
  }

  draw() {
    this.svg.replaceChildren();
    if (this.x(1) <= this.x(0)) return; // Not laid out yet, as in a hidden notebook cell.
    this.drawAxes();
    this.drawBars();
    this.picked = this.add("path", { class: "picked" });
    this.pointed = this.add("path", { class: "pointed" });
    this.mark();
  }

  drawAxes() {
    const count = this.places.length;
    for (let line = 0; line <= this.steps; line++) {
      const value = Number((line * this.step).toPrecision(6));
      const y = this.y(value);
      this.add("path", { class: "grid", d: `M${this.x(0)} ${y}H${this.x(count)}` });
      this.add("text", { x: MARGIN.left - 6, y: y + 4, "text-anchor": "end" }, value + this.unit);
    }
    const every = roundStep(Math.max(1, PIXELS_PER_LABEL / (this.x(1) - this.x(0))));
    for (let index = 0; index < count; index += every) {
      const place = { x: this.x(index + 0.5), y: this.y(0) + 17, "text-anchor": "middle" };
      this.add("text", place, this.places[index].name);
    }
  }

  // One path for each colour, so that a whole ribosome stays a handful of elements.
  drawBars() {
    const slot = this.x(1) - this.x(0);
    const width = slot > 4 ? slot - 1 : slot;
    const floor = this.y(0);
    const left = this.x(0);
    const scale = floor - this.y(1);
    const outlines = {};
    for (const place of this.places) {
      const value = place[this.measure];
      const height = Number.isFinite(value) ? -Math.max(value * scale, 1) : UNPAIRED_STRIP;
      const colour = this.colourOf(place);
      outlines[colour] ??= "";
      outlines[colour] += `M${left + slot * place.index} ${floor}v${height}h${width}V${floor}z`;
    }
    Object.entries(outlines).forEach(([fill, d]) => this.add("path", { class: "bars", fill, d }));
  }

  placeAt(event) {
    const x = event.clientX - this.svg.getBoundingClientRect().left;
    return this.places[Math.floor((x - this.x(0)) / (this.x(1) - this.x(0)))];
  }

  mark() {
    const outline = ([start, stop]) =>
      `M${this.x(start) - 1} ${MARGIN.top - 4}H${this.x(stop) + 1}V${this.y(0) + UNPAIRED_STRIP + 1}H${this.x(start) - 1}z`;
    for (const kind of ["picked", "pointed"]) {
      const { index, ranges = index >= 0 ? [[index, index + 1]] : [] } = selection[kind] ?? {};
      this[kind]?.setAttribute("d", ranges.map(outline).join(""));
    }
  }
}
