// The chosen cluster, whose places are the residues of its representative, the first member.

const byDistance = bandScale("distance");

function showCluster(scene) {
  const [{ names, sequence }, ...others] = scene.members;
  const places = names.map((name, index) => ({ name, distance: scene.distances[index] }));
  function describe({ index, name, distance, residues }) {
    if (index === undefined) {
      const [{ side, index }] = residues;
      return { label: side.names[index], text: `${side.name} ${side.names[index]} (${side.sequence[index]}): unpaired` };
    }
    const paired = `paired in ${residues.length - 1} of ${others.length} others, at ${distance?.toFixed(2)} Å`;
    return { label: `${sequence[index]} ${name}`, text: `${name} (${sequence[index]}): ${residues.length > 1 ? paired : "unpaired"}` };
  }
  new Members(scene, {
    places,
    describe,
    schemes: { Member: byMember, Distance: schemeOf(byDistance) },
    plot: others.length ? { ...byDistance, title: "RMS distance from the representative" } : undefined,
    isMatched: ({ place }) => place.residues.length > 1,
  });
}

openPage((data) => openList(data, showCluster));
