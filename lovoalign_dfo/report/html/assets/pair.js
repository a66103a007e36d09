// Two structures, the mobile and the target: ties the stage, the plot and the readout together.

const ROLES = ["mobile", "target"];

function listResidues(scene, colours) {
  for (const role of ROLES) {
    const side = Object.assign(scene[role], { role, colour: colours[role] });
    side.residues = side.names.map((_, index) => ({ side, index }));
  }
}

class PairView {
  // describe(residue) gives the readout's words for a residue that has a partner.
  constructor(describe) {
    this.describe = describe;
    this.stage = new Stage({ onPoint: (residue) => this.point(residue) });
    this.plot = new ResiduePlot(byId("plot"));
    this.follow(byId("plot"), (event) => this.plot.residueAt(event));
    const place = () => this.marked?.find(({ side }) => side.residues === this.plot.residues)?.index ?? -1;
    onKeys(byId("plot"), {
      ...stepKeys(["ArrowLeft", "ArrowRight"], place, () => this.plot.residues.length,
        (index) => this.point(this.plot.residues[index])),
      Enter: () => this.centreOn(this.pointedAt),
      Escape: () => this.point(),
    });
  }

  // `plot` is for ResiduePlot.show, with a title and a legend. `extra` lists further sides to draw.
  show(scene, { schemes, plot, keepView, extra = [] }) {
    this.point();
    const sides = ROLES.map((role) => scene[role]);
    const isMatched = ({ partner }) => Boolean(partner);
    this.stage.show({ sides: [...sides, ...extra], schemes, keepView, isMatched, axes: scene.axes });
    this.stage.offer([...sides.map(({ file }) => file), ...scene.files]);
    byId("plotted").textContent = plot.title;
    showLegend(byId("plot-legend"), plot.legend);
    this.plot.show(plot);
  }

  point(residue) {
    if (residue === this.pointedAt) return;
    this.pointedAt = residue;
    this.marked = ROLES.flatMap((role) => [residue, residue?.partner].filter((one) => one?.side.role === role));
    const names = this.marked.map(({ side, index }) =>
      `${side.noun} ${side.names[index]} (${[side.sequence[index], side.atoms[index]].join(" ").trim()})`);
    const finding = residue?.partner ? this.describe(residue) : "unpaired";
    byId("readout").textContent = byId("plot-readout").textContent = residue ? `${names.join(" and ")}: ${finding}` : "";
    this.plot.mark(this.marked.find(({ side }) => side.residues === this.plot.residues));
    this.stage.viewer?.mark(this.marked, ({ side }) => side.colour);
  }

  centreOn(residue) {
    if (residue) this.stage.viewer?.centreOn(residue);
  }

  follow(element, residueAt) {
    element.addEventListener("mousemove", (event) => this.point(residueAt(event)));
    element.addEventListener("mouseleave", () => this.point());
    element.addEventListener("click", (event) => (this.point(residueAt(event)), this.centreOn(this.pointedAt)));
  }
}
