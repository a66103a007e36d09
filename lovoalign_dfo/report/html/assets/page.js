// Ties the controls, the 3D view, the plot and the sequences together.

const scene = JSON.parse(byId("scene").textContent);
const { palette, groups } = scene;
const ROLES = ["mobile", "target"];
// More than these, such as a membrane, would hide the structures, and so start hidden.
const MANY_LIGAND_ATOMS = 2000;

const residues = Object.fromEntries(ROLES.map((role) =>
  [role, scene[role].names.map((_, index) => ({ role, index, side: scene[role] }))]));
scene.pairs.forEach(([first, second], pair) => {
  const [mobile, target] = [residues.mobile[first], residues.target[second]];
  Object.assign(mobile, { partner: target, distance: scene.distances[pair] });
  Object.assign(target, { partner: mobile, distance: scene.distances[pair] });
});

const groupColour = (group) => palette.groups[group % palette.groups.length] ?? palette.unpaired;

const schemes = {
  structure: {
    colourOf: ({ role }) => palette[role],
    legend: () => ROLES.map((role) => [role, palette[role]]),
  },
  distance: {
    colourOf: ({ partner, distance }) => (partner ? bandColour(palette, distance) : palette.unpaired),
    legend: () => bandLegend(palette),
  },
  group: {
    colourOf: ({ role, index }) => groupColour(groups[role][index]),
    legend: () => groups.names.map((name, group) => [name, groupColour(group)]),
  },
};

function paint() {
  const scheme = schemes[document.querySelector("[name=colour]:checked").value];
  showLegend(byId("legend"), scheme);
  molecules?.paint(scheme.colourOf, (part) => document.querySelector(`[name=shown][value=${part}]`).checked);
}

let pointedAt;
function point(residue) {
  if (residue === pointedAt) return;
  pointedAt = residue;
  const marked = ROLES.flatMap((role) => [residue, residue?.partner].filter((one) => one?.role === role));
  const names = marked.map(({ role, side, index }) =>
    `${role} ${side.names[index]} (${[side.sequence[index], side.atoms[index]].join(" ").trim()})`);
  const finding = residue?.partner ? `${residue.distance.toFixed(2)} Å` : "unpaired";
  byId("readout").textContent = residue ? `${names.join(" and ")}: ${finding}` : "";
  plot.mark(marked.find(({ role }) => role === "mobile"));
  molecules?.mark(marked, schemes.structure.colourOf);
}

function follow(element, residueAt) {
  element.addEventListener("mousemove", (event) => point(residueAt(event)));
  element.addEventListener("mouseleave", () => point());
  element.addEventListener("click", (event) => {
    const residue = residueAt(event);
    if (residue) molecules?.centreOn(residue);
  });
}

const rootStyle = document.documentElement.style;
ROLES.forEach((role) => rootStyle.setProperty(`--${role}`, palette[role]));
palette.bands.forEach((colour, band) => rootStyle.setProperty(`--band${band}`, colour));
const ligandAtoms = scene.mobile.ligands.length + scene.target.ligands.length;
byId("ligand-choice").hidden = !ligandAtoms;
byId("ligand-choice").control.checked = ligandAtoms <= MANY_LIGAND_ATOMS;
if (groups) {
  byId("group-choice").hidden = false;
  byId("group-choice").querySelector("span").textContent = groups.title;
}

const plot = new ResiduePlot(byId("plot"), residues.mobile, schemes.distance.colourOf, "distance", " Å");
const molecules = openMolecules(byId("viewer"), scene, residues, point);
showLegend(byId("plot-legend"), schemes.distance);
paint();

document.addEventListener("change", paint);
byId("reset").addEventListener("click", () => molecules?.reset());
follow(byId("plot"), (event) => plot.residueAt(event));
follow(byId("sequences"), ({ target }) => residues[target.parentElement.dataset.role]?.[target.dataset.index]);
