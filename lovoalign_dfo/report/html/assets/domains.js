// The chosen entry of a collection, coloured by domain. A residue's `domain` is 0 if it is in none.

const domainColour = (domain) => (domain ? palette.groups[(domain - 1) % palette.groups.length] : palette.unpaired);
const colourOf = ({ domain }) => domainColour(domain);

// A bar's height is the number of its domain, so the axis has whole numbers.
class DomainPlot extends ResiduePlot {
  drawAxes() {
    const top = this.steps * this.step;
    this.step = Math.ceil(this.step);
    this.steps = Math.ceil(top / this.step);
    super.drawAxes();
  }
}

const plot = new DomainPlot(byId("plot"));
const stage = new Stage({ onPoint: point });
let pointedAt;

function point(residue) {
  if (residue === pointedAt) return;
  pointedAt = residue;
  const { side, index, domain } = residue ?? {};
  const text = side && `${side.names[index]} (${side.sequence[index]}): ${domain ? `domain ${domain}` : "no domain"}`;
  byId("readout").textContent = byId("plot-readout").textContent = text ?? "";
  plot.mark(residue);
  stage.viewer?.mark(residue ? [residue] : [], () => palette.highlight);
}

function showDomains({ side, labels, count, files }) {
  point();
  side.colour = palette.highlight;
  // The plot draws a bar for each residue that has a `partner`.
  side.residues = labels.map((domain, index) => ({ side, index, domain, partner: domain > 0 }));
  side.box = { checked: true };
  const legend = [...Array(count).keys()].map((k) => [`domain ${k + 1}`, domainColour(k + 1)]);
  const schemes = { Domain: { colourOf, legend: [...legend, ["none", palette.unpaired]] } };
  stage.show({ sides: [side], schemes, isMatched: ({ domain }) => domain > 0 });
  stage.offer(files);
  plot.show({ residues: side.residues, colourOf, measure: "domain", unit: "" });
}

const centre = () => pointedAt && stage.viewer?.centreOn(pointedAt);
byId("plot").addEventListener("mousemove", (event) => point(plot.residueAt(event)));
byId("plot").addEventListener("mouseleave", () => point());
byId("plot").addEventListener("click", (event) => (point(plot.residueAt(event)), centre()));
onKeys(byId("plot"), {
  ...stepKeys(["ArrowLeft", "ArrowRight"], () => pointedAt?.index ?? -1, () => plot.residues.length,
    (index) => point(plot.residues[index])),
  Enter: centre,
  Escape: () => point(),
});
byId("plotted").textContent = "Domains along the chain";
byId("focus-choice").lastChild.textContent = "Focus on the domains";
byId("viewer").setAttribute("aria-label", "The domains in 3D");
openPage((data) => openList(data, stage, showDomains));
