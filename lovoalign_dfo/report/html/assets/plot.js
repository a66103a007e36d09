// A bar for each residue that has a partner: one of its measures, such as their distance.

const MARGIN = { left: 44, right: 20, top: 8, bottom: 28 };
const UNPAIRED_STRIP = 4;
const PIXELS_PER_LABEL = 90;

function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

class ResiduePlot {
  constructor(svg) {
    this.svg = svg;
    new ResizeObserver(() => this.residues && this.draw()).observe(svg);
  }

  show({ residues, colourOf, measure, unit }) {
    Object.assign(this, { residues, colourOf, measure, unit });
    const largest = residues.reduce((most, residue) => Math.max(most, residue[measure] ?? 0), 1);
    this.step = roundStep(largest / 5);
    this.steps = Math.ceil(largest / this.step);
    this.draw();
  }

  x(index) {
    const width = this.svg.clientWidth - MARGIN.left - MARGIN.right;
    return MARGIN.left + (width * index) / this.residues.length;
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
    this.cursor = this.add("path", { class: "cursor" });
  }

  drawAxes() {
    const count = this.residues.length;
    for (let line = 0; line <= this.steps; line++) {
      const value = Number((line * this.step).toPrecision(6));
      const y = this.y(value);
      this.add("path", { class: "grid", d: `M${this.x(0)} ${y}H${this.x(count)}` });
      this.add("text", { x: MARGIN.left - 6, y: y + 4, "text-anchor": "end" }, value + this.unit);
    }
    const every = roundStep(Math.max(1, PIXELS_PER_LABEL / (this.x(1) - this.x(0))));
    for (let index = 0; index < count; index += every) {
      const place = { x: this.x(index + 0.5), y: this.y(0) + 21, "text-anchor": "middle" };
      this.add("text", place, this.residues[index].side.names[index]);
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
    for (const residue of this.residues) {
      const height = residue.partner ? -Math.max(residue[this.measure] * scale, 1) : UNPAIRED_STRIP;
      const colour = this.colourOf(residue);
      outlines[colour] ??= "";
      outlines[colour] += `M${left + slot * residue.index} ${floor}v${height}h${width}V${floor}z`;
    }
    Object.entries(outlines).forEach(([fill, d]) => this.add("path", { class: "bars", fill, d }));
  }

  residueAt(event) {
    const x = event.clientX - this.svg.getBoundingClientRect().left;
    return this.residues[Math.floor((x - this.x(0)) / (this.x(1) - this.x(0)))];
  }

  mark(residue) {
    const line = residue ? `M${this.x(residue.index + 0.5)} ${MARGIN.top}V${this.y(0)}` : "";
    this.cursor?.setAttribute("d", line);
  }
}
