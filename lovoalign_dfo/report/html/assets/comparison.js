// The chosen model on the reference. The model has the role "mobile".

const LDDT_LIMITS = [0.9, 0.7, 0.5, 0.3]; // between the colours of palette.bands
const THIN_TRACE = { style: "trace", thickness: 0.2 }; // A ribbon would hide a good model's colours.
// Grey is the reference's, so what is unpaired is darker.
const REFERENCE_COLOUR = palette.unpaired;
const absent = ["unpaired", palette.lacking];

const byLddt = bandScale("lddt", { limits: LDDT_LIMITS, unit: "", absent });
const onlyForModel = ({ colourOf, legend }) => ({
  colourOf: ({ side, place }) => (side.role === "mobile" ? colourOf(place) : REFERENCE_COLOUR),
  legend: [...legend, ["reference", REFERENCE_COLOUR]],
});
const schemes = { Distance: onlyForModel(bandScale("distance", { absent })), lDDT: onlyForModel(byLddt) };

function showModel(scene) {
  const pairs = scene.partners.flatMap((partner, index) =>
    partner < 0 ? [] : [[partner, index, { distance: scene.distances[index], lddt: scene.lddt[index] }]]);
  Object.assign(scene.mobile, { ligandColour: palette.ligands.model });
  Object.assign(scene.target, { ligandColour: palette.ligands.reference, cartoon: THIN_TRACE });
  showPair(scene, {
    places: pairPlaces(scene, pairs, "target"),
    schemes,
    plot: { ...byLddt, title: `${scene.plotted} along the reference` },
    finding: ({ distance, lddt }) => `${distance.toFixed(2)} Å, ${scene.plotted} ${lddt?.toFixed(3) ?? "-"}`,
    keepView: true,
  });
}

openPage((data) => openList(data, showModel));
