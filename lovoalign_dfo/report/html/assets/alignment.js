// An alignment: the one of the pair page, or the chosen hit of a search.

const view = new PairView(({ distance }) => `${distance.toFixed(2)} Å`);
const byDistance = {
  colourOf: ({ partner, distance }) => (partner ? bandColour(distance) : palette.unpaired),
  legend: [...bandLegend(palette.limits, " Å"), ["unpaired", palette.unpaired]],
};

function schemesOf({ mobile, target, groups }) {
  const schemes = {
    Structure: { colourOf: ({ side }) => side.colour, legend: [mobile, target].map(({ noun, colour }) => [noun, colour]) },
    Distance: byDistance,
  };
  if (!groups) return schemes;
  const groupColour = (group) => palette.groups[group % palette.groups.length] ?? palette.unpaired;
  const colourOf = ({ side, index }) => groupColour(groups[side.role][index]);
  return { ...schemes, [groups.title]: { colourOf, legend: groups.names.map((name, group) => [name, groupColour(group)]) } };
}

function shadeSequences(scene) {
  for (const row of document.querySelectorAll("[data-start]")) {
    const { residues } = scene[row.parentElement.dataset.role];
    let index = Number(row.dataset.start);
    row.replaceChildren(...[...row.textContent].map((letter) => {
      const residue = letter === "-" ? undefined : residues[index++];
      return make("span", { residue, className: residue?.partner ? `band${bandOf(residue.distance)}` : "unpaired" }, letter);
    }));
  }
  // A small match may lie far down a long alignment.
  const firstPaired = document.querySelector(".block [class^=band]")?.closest(".block");
  byId("sequences").scrollTop = firstPaired ? firstPaired.offsetTop - 2 * firstPaired.offsetHeight : 0;
}

// The mobile structure unbent, and superposed on its first body alone, which shows the motion.
function unbentSide({ mobile, unbent }) {
  const side = { ...mobile, ...unbent, noun: "unbent", showsMotion: true };
  side.residues = mobile.residues.map((residue) => ({ ...residue, side }));
  return side;
}

function showAlignment(scene) {
  listResidues(scene, palette);
  scene.pairs.forEach(([first, second], pair) => {
    const [mobile, target] = [scene.mobile.residues[first], scene.target.residues[second]];
    Object.assign(mobile, { partner: target, distance: scene.distances[pair] });
    Object.assign(target, { partner: mobile, distance: scene.distances[pair] });
  });
  const title = `Distance along the ${scene.mobile.noun} structure`;
  const plot = { ...byDistance, title, residues: scene.mobile.residues, measure: "distance", unit: " Å" };
  view.show(scene, { schemes: schemesOf(scene), plot, extra: scene.unbent ? [unbentSide(scene)] : [] });
  shadeSequences(scene);
}

view.follow(byId("details"), ({ target }) => target.residue);
openPage((data) => (byId("list") ? openList(data, view.stage, showAlignment) : showAlignment(data)));
