// A family, whose places are the columns of its alignment.

// The match is made of the columns in which at least this share of the members have a residue.
const MATCH_OCCUPANCY = 0.5;
const CONSERVATION_LIMITS = [0.9, 0.7, 0.5, 0.3]; // between the colours of palette.bands

const withPlot = (scale, title) => ({ ...schemeOf(scale), plot: { ...scale, title } });
const bySpread = withPlot(bandScale("spread"), "Spread along the alignment");
const byConservation = withPlot(
  bandScale("conservation", { limits: CONSERVATION_LIMITS, unit: "", absent: null }), "Conservation along the alignment");

function showFamily(scene) {
  const { members } = scene;
  for (const member of members) {
    member.columns = [...member.row].flatMap((letter, column) => (letter === "-" ? [] : [column]));
    member.sequence = member.row.replaceAll("-", "");
  }
  const places = scene.counts.map((count, column) => ({
    name: column + 1,
    count,
    occupancy: count / members.length,
    spread: count > 1 ? scene.spread[column] : undefined,
    conservation: scene.conservation[column],
    isCore: scene.core[column],
  }));
  const describe = ({ name, count, spread, conservation, isCore }) => ({
    label: `column ${name}`,
    text: [
      `Column ${name}: ${count} of ${members.length} members`,
      count > 1 && `spread ${spread.toFixed(2)} Å`,
      `conservation ${conservation.toFixed(3)}`,
      isCore && "in the core",
    ].filter(Boolean).join(", "),
  });
  const table = new Members(scene, {
    places,
    describe,
    schemes: { Spread: bySpread, Conservation: byConservation, Member: byMember },
    plot: bySpread.plot,
    isMatched: ({ place }) => place.count > 1 && place.occupancy >= MATCH_OCCUPANCY,
  });
  new Sheet(byId("sheet"), scene, (member) => table.showAlone(member));
}

openPage(showFamily);
