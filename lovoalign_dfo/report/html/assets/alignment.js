// An alignment: the one of the pair page, or the chosen hit of a search.

const byDistance = bandScale("distance");

function schemesOf({ mobile, target, groups }) {
  const schemes = {
    Structure: { colourOf: ({ side }) => side.colour, legend: [mobile, target].map(({ noun, colour }) => [noun, colour]) },
    Distance: schemeOf(byDistance),
  };
  if (!groups) return schemes;
  const colourOf = ({ side, index }) => groupColour(groups[side.role][index]);
  return { ...schemes, [groups.title]: { colourOf, legend: groups.names.map((name, group) => [name, groupColour(group)]) } };
}

function shadeSequences(scene) {
  for (const row of document.querySelectorAll("[data-start]")) {
    const { residues } = scene[row.parentElement.dataset.role];
    let index = Number(row.dataset.start);
    row.replaceChildren(...[...row.textContent].map((letter) => {
      const residue = letter === "-" ? undefined : residues[index++];
      const place = residue?.place;
      return make("span", { place, className: place?.isPair ? `band${byDistance.bandOf(place)}` : "unpaired" }, letter);
    }));
  }
  // A small match may lie far down a long alignment.
  const firstPaired = document.querySelector(".block [class^=band]")?.closest(".block");
  byId("sequences").scrollTop = firstPaired ? firstPaired.offsetTop - 2 * firstPaired.offsetHeight : 0;
}

function outlinePicked() {
  const letters = [...document.querySelectorAll("[data-start] span")];
  const picked = letters.filter((letter) => letter.classList.toggle("picked", Boolean(letter.place && selection.includes(letter.place))));
  byId("sequences").classList.toggle("has-part", Boolean(selection.picked?.isPart));
  if (picked.length) reveal(picked[0].closest(".block"), byId("sequences"));
}

// The mobile structure unbent, and superposed on its first body alone, which shows the motion.
function unbentSide({ mobile, unbent }) {
  const side = { ...mobile, ...unbent, noun: "unbent", showsMotion: true };
  side.residues = mobile.residues.map((residue) => ({ ...residue, side }));
  side.residues.forEach((residue) => residue.place.residues.push(residue));
  return side;
}

function showAlignment(scene) {
  const pairs = scene.pairs.map((pair, index) => [...pair, { distance: scene.distances[index] }]);
  const places = pairPlaces(scene, pairs, "mobile");
  ROLES.forEach((role) => (scene[role].colour = palette[role]));
  shadeSequences(scene);
  showPair(scene, {
    places,
    schemes: schemesOf(scene),
    plot: { ...byDistance, title: `Distance along the ${scene.mobile.noun} structure` },
    finding: ({ distance }) => `${distance.toFixed(2)} Å`,
    extra: scene.unbent ? [unbentSide(scene)] : [],
  });
}

selection.follow(byId("details"), ({ target }) => target.place);
selection.onChange(({ isNewPick }) => isNewPick && outlinePicked());
openPage((data) => (byId("list") ? openList(data, showAlignment) : showAlignment(data)));
