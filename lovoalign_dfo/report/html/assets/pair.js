// Two structures, the mobile and the target, whose places are pairs or lone residues.

const ROLES = ["mobile", "target"];

// Gives both sides their residues, and returns the places along one side. Each of `pairs` is
// [mobile index, target index, the pair's measures].
function pairPlaces(scene, pairs, along) {
  for (const role of ROLES) {
    const side = Object.assign(scene[role], { role });
    side.residues = side.names.map((_, index) => {
      const residue = { side, index };
      return Object.assign(residue, { place: { residues: [residue] } });
    });
  }
  for (const [first, second, measures] of pairs) {
    const residues = [scene.mobile.residues[first], scene.target.residues[second]];
    residues[0].place = residues[1].place = { residues, isPair: true, ...measures };
  }
  const { residues, names } = scene[along];
  return residues.map(({ place, index }) => Object.assign(place, { index, name: names[index] }));
}

// finding(place) gives the readout's words for a pair. `extra` lists further sides to draw, and the
// other options are the stage's.
function showPair(scene, { finding, extra = [], ...options }) {
  const sides = ROLES.map((role) => scene[role]);
  function describe(place) {
    const own = place.residues.filter(({ side }) => sides.includes(side));
    const names = own.map(({ side, index }) =>
      `${side.noun} ${side.names[index]} (${[side.sequence[index], side.atoms[index]].join(" ").trim()})`);
    return {
      label: own.map(({ side, index }) => `${side.sequence[index]} ${side.names[index]}`).join(" / "),
      text: `${names.join(" and ")}: ${place.isPair ? finding(place) : "unpaired"}`,
    };
  }
  const isMatched = ({ place }) => Boolean(place.isPair);
  stage.show({ sides: [...sides, ...extra], describe, isMatched, group: scene.group, axes: scene.axes, ...options });
  stage.offer([...sides.map(({ file }) => file), ...scene.files], scene.subject);
}
