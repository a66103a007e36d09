// The chosen model on the reference. The model has the role "mobile".

const LDDT_LIMITS = [0.9, 0.7, 0.5, 0.3]; // between the colours of palette.bands
const THIN_TRACE = { style: "trace", thickness: 0.2 }; // A ribbon would hide a good model's colours.
// Grey is the reference's, so what is unpaired is dark.
const colours = { mobile: palette.mobile, target: palette.unpaired, unpaired: palette.highlight };

const byLddt = {
  colourOf: ({ partner, lddt }) =>
    partner && lddt !== null ? palette.bands[LDDT_LIMITS.filter((limit) => lddt < limit).length] : colours.unpaired,
  legend: [...bandLegend(LDDT_LIMITS, ""), ["unpaired", colours.unpaired]],
};
const byDistance = {
  colourOf: ({ partner, distance }) => (partner ? bandColour(distance) : colours.unpaired),
  legend: [...bandLegend(palette.limits, " Å"), ["unpaired", colours.unpaired]],
};
const onlyForModel = ({ colourOf, legend }) => ({
  colourOf: (residue) => (residue.side.role === "mobile" ? colourOf(residue) : colours.target),
  legend: [...legend, ["reference", colours.target]],
});
const schemes = { Distance: onlyForModel(byDistance), lDDT: onlyForModel(byLddt) };
const view = new PairView(({ distance, lddt }) => `${distance.toFixed(2)} Å, lDDT ${lddt ?? "-"}`);

let shownGroup; // The camera stays between the models of one reference.

function showModel(scene) {
  listResidues(scene, colours);
  const { residues } = Object.assign(scene.target, { cartoon: THIN_TRACE });
  for (const residue of residues) {
    const partner = scene.mobile.residues[scene.partners[residue.index]];
    const scores = { distance: scene.distances[residue.index], lddt: scene.lddt[residue.index] };
    Object.assign(residue, scores, { partner });
    if (partner) Object.assign(partner, scores, { partner: residue });
  }
  const plot = { ...byLddt, title: `${scene.plotted} along the reference`, residues, measure: "lddt", unit: "" };
  view.show(scene, { schemes, plot, keepView: scene.group === shownGroup });
  shownGroup = scene.group;
}

openPage((data) => openList(data, view.stage, showModel));
