// The chosen match on the site. The query has the role "mobile".

const THIN_TRACE = { style: "trace", thickness: 0.12 }; // A ribbon would hide the side chains.

function showMatch(scene) {
  const pairs = scene.pairs.map((pair, index) => [...pair, { distance: scene.distances[index] }]);
  const sides = ROLES.map((role) => Object.assign(scene[role], { colour: palette[role], cartoon: THIN_TRACE }));
  Object.assign(scene.mobile, { ligandColour: palette.ligands.reference });
  Object.assign(scene.target, { ligandColour: palette.ligands.model });
  showPair(scene, {
    places: pairPlaces(scene, pairs, "mobile"),
    schemes: { Structure: { colourOf: ({ side }) => side.colour, legend: sides.map(({ noun, colour }) => [noun, colour]) } },
    finding: ({ distance }) => `${distance.toFixed(2)} Å`,
  });
}

openPage((data) => openList(data, showMatch));
