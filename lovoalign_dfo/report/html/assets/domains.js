// The chosen entry of a collection, coloured by domain. A place in no domain has no `domain`.

const colourOf = ({ domain }) => groupColour(domain - 1);

function describe({ residues: [{ side, index }], name, domain }) {
  return { label: `${side.sequence[index]} ${name}`, text: `${name} (${side.sequence[index]}): ${domain ? `domain ${domain}` : "no domain"}` };
}

function showDomains({ side, labels, count, files, subject }) {
  const places = labels.map((label, index) => ({ index, name: side.names[index], domain: label || undefined }));
  side.colour = palette.lacking;
  side.residues = places.map((place, index) => ({ side, index, place }));
  side.residues.forEach((residue) => (residue.place.residues = [residue]));
  const domains = Array.from({ length: count }, (_, index) => [`domain ${index + 1}`, groupColour(index)]);
  const scale = { colourOf, legend: [...domains, ["none", palette.unpaired]], measure: "domain", unit: "" };
  const plot = { ...scale, title: "Domains along the chain", leastStep: 1 };
  stage.show({ sides: [side], schemes: { Domain: schemeOf(scale) }, places, describe, plot, isMatched: ({ place }) => place.domain > 0 });
  stage.offer(files, subject);
}

byId("focus-choice").lastChild.textContent = "Focus on the domains";
openPage((data) => openList(data, showDomains));
