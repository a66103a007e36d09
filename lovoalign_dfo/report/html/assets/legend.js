// What the pages' scripts share: the bands of distance, and their legend.

const byId = (id) => document.getElementById(id);
const bandColour = ({ bands, limits }, distance) => bands[limits.filter((limit) => distance >= limit).length];

function bandLegend({ bands, limits, unpaired }) {
  const name = (low, high) => (low && high ? `${low}–${high} Å` : high ? `under ${high} Å` : `over ${low} Å`);
  return [...bands.map((colour, band) => [name(limits[band - 1], limits[band]), colour]), ["unpaired", unpaired]];
}

function showLegend(element, scheme) {
  element.replaceChildren(...scheme.legend().map(([name, colour]) => {
    const entry = document.createElement("span");
    entry.appendChild(document.createElement("i")).style.background = colour;
    entry.append(name);
    return entry;
  }));
}
