// The tree, the names and the alignment on one canvas, which draws only what is scrolled into view.

// In pixels
const CELL_WIDTH = 11;
const ROW_HEIGHT = 17;
const HEADER_HEIGHT = 40;
const BAR_HEIGHT = 18;
const CORE_LINE = 2;
const MAX_TREE_WIDTH = 130;
const MAX_NAME_WIDTH = 150;

const INK = "#1d2733";
const FAINT = "#9aa3ad";
const PALE = "#cdd3da";
const PICKED = palette.highlight;
const OUTLIER = "#b3202c";

class Sheet {
  // The members are in the tree's order. onName gets the one whose name is clicked.
  constructor(element, { members, joins }, onName) {
    Object.assign(this, { element, members, joins, places: selection.places, canvas: element.querySelector("canvas") });
    element.addEventListener("scroll", () => this.draw());
    selection.follow(this.canvas, ({ offsetX: x }) => (x >= this.margin ? this.places[this.columnAt(x)] : undefined));
    selection.stepIn(element);
    selection.onChange(({ isNewPick }) => isNewPick && this.mark(selection.picked?.index));
    this.canvas.addEventListener("click", ({ offsetX: x, offsetY: y }) => {
      if (x < this.margin && y >= HEADER_HEIGHT) onName(members[this.rowAt(y)]);
    });
    new ResizeObserver(() => this.resize()).observe(element);
    this.resize();
  }

  resize() {
    const { element, canvas } = this;
    this.treeWidth = Math.min(MAX_TREE_WIDTH, element.clientWidth / 6);
    this.margin = Math.round(this.treeWidth + Math.min(MAX_NAME_WIDTH, element.clientWidth / 4));
    canvas.parentElement.style.width = `${this.margin + this.places.length * CELL_WIDTH}px`;
    canvas.parentElement.style.height = `${HEADER_HEIGHT + this.members.length * ROW_HEIGHT}px`;
    [this.width, this.height] = [element.clientWidth, element.clientHeight];
    Object.assign(canvas.style, { width: `${this.width}px`, height: `${this.height}px` });
    Object.assign(canvas, { width: this.width * devicePixelRatio, height: this.height * devicePixelRatio });
    this.draw();
  }

  left = (column) => this.margin + column * CELL_WIDTH - this.element.scrollLeft;
  top = (row) => HEADER_HEIGHT + row * ROW_HEIGHT - this.element.scrollTop;
  columnAt = (x) => Math.floor((x - this.left(0)) / CELL_WIDTH);
  rowAt = (y) => Math.floor((y - this.top(0)) / ROW_HEIGHT);

  mark(column) {
    this.picked = column;
    const isHidden = this.left(column) < this.margin || this.left(column + 1) > this.width;
    if (isHidden) this.element.scrollLeft = column * CELL_WIDTH - (this.width - this.margin) / 2;
    this.draw();
  }

  draw() {
    const pen = this.canvas.getContext("2d");
    const span = (first, last, count) =>
      Array.from({ length: Math.min(last + 1, count) - first }, (_, step) => first + step);
    const columns = span(this.columnAt(this.margin), this.columnAt(this.width), this.places.length);
    const rows = span(this.rowAt(HEADER_HEIGHT), this.rowAt(this.height), this.members.length);
    pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    pen.clearRect(0, 0, this.width, this.height);
    pen.textBaseline = "middle";
    const within = (left, top, drawPart) => {
      pen.save();
      pen.beginPath();
      pen.rect(left, top, left ? this.width : this.margin - 4, this.height);
      pen.clip();
      drawPart();
      pen.restore();
    };
    within(this.margin, HEADER_HEIGHT, () => this.drawLetters(pen, rows, columns));
    within(this.margin, 0, () => this.drawHeader(pen, columns));
    within(0, HEADER_HEIGHT, () => (this.drawTree(pen), this.drawNames(pen, rows)));
  }

  drawLetters(pen, rows, columns) {
    Object.assign(pen, { font: "13px ui-monospace, Menlo, Consolas, monospace", textAlign: "center" });
    const { colourOf } = stage.scheme();
    for (const row of rows) {
      const member = this.members[row];
      for (const column of columns) {
        const [letter, x, y] = [member.row[column], this.left(column), this.top(row)];
        if (letter !== "-") {
          pen.fillStyle = `${colourOf({ side: member, place: this.places[column] })}66`;
          pen.fillRect(x, y, CELL_WIDTH, ROW_HEIGHT);
        }
        pen.fillStyle = letter === "-" ? FAINT : INK;
        pen.fillText(letter, x + CELL_WIDTH / 2, y + ROW_HEIGHT / 2 + 1);
      }
    }
  }

  drawHeader(pen, columns) {
    Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "center" });
    for (const column of columns) {
      const { occupancy, conservation, isCore } = this.places[column];
      const floor = HEADER_HEIGHT - CORE_LINE - 2;
      for (const [share, colour] of [[occupancy, PALE], [conservation, palette.bands[0]]]) {
        pen.fillStyle = colour;
        pen.fillRect(this.left(column) + 1, floor, CELL_WIDTH - 2, -BAR_HEIGHT * share);
      }
      pen.fillStyle = INK;
      if (isCore) pen.fillRect(this.left(column), floor + 1, CELL_WIDTH, CORE_LINE);
      if (column % 10 === 9) pen.fillText(column + 1, this.left(column + 0.5), 8);
    }
    if (this.picked === undefined) return;
    Object.assign(pen, { strokeStyle: PICKED, lineWidth: 2 });
    const top = HEADER_HEIGHT - BAR_HEIGHT - CORE_LINE - 3;
    pen.strokeRect(this.left(this.picked), top, CELL_WIDTH, this.top(this.members.length) - top - 1);
  }

  // With a column picked, the branches that lead to a residue in it are bold.
  drawTree(pen) {
    const { joins, members } = this;
    const [tip, depth] = [this.treeWidth - 4, joins.at(-1)?.[2] || 1];
    const nodes = members.map(({ row }, member) =>
      ({ x: tip, y: this.top(member + 0.5), isPicked: (row[this.picked] ?? "-") !== "-" }));
    for (const [first, second, height] of joins) {
      const sides = [nodes[first], nodes[second]];
      const node = { x: tip - (tip - 2) * height / depth, y: (sides[0].y + sides[1].y) / 2 };
      nodes.push({ ...node, isPicked: sides.some((side) => side.isPicked) });
      for (const { x, y, isPicked } of sides) {
        pen.strokeStyle = isPicked ? PICKED : this.picked === undefined ? INK : FAINT;
        pen.lineWidth = isPicked ? 2 : 1;
        pen.beginPath();
        [[node.x, node.y], [node.x, y], [x, y]].forEach((point) => pen.lineTo(...point));
        pen.stroke();
      }
    }
  }

  drawNames(pen, rows) {
    pen.textAlign = "left";
    const room = this.margin - this.treeWidth - 6;
    for (const row of rows) {
      const { name, isOutlier, row: letters } = this.members[row];
      pen.font = `${isOutlier ? "italic" : "normal"} 12px system-ui, sans-serif`;
      // Long names of one family tend to differ at their ends.
      let shown = name;
      for (let cut = 1; pen.measureText(shown).width > room && cut < name.length; cut++) shown = `…${name.slice(cut)}`;
      pen.fillStyle = letters[this.picked] === "-" ? FAINT : isOutlier ? OUTLIER : INK;
      pen.fillText(shown, this.treeWidth, this.top(row + 0.5));
    }
  }
}
