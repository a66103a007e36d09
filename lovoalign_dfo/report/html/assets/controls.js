// What the pages with a 3D view share.

const byId = (id) => document.getElementById(id);

function showLegend(element, entries) {
  element.replaceChildren(...entries.map(([name, colour]) => {
    const entry = document.createElement("span");
    entry.appendChild(document.createElement("i")).style.background = colour;
    entry.append(name);
    return entry;
  }));
}

function follow(element, residueAt, onPoint, onClick) {
  element.addEventListener("mousemove", (event) => onPoint(residueAt(event)));
  element.addEventListener("mouseleave", () => onPoint());
  element.addEventListener("click", (event) => {
    const residue = residueAt(event);
    if (residue) onClick(residue);
  });
}

function openMolecules(element, scene, residues, onPoint) {
  if (document.createElement("canvas").getContext("webgl")) {
    return new Molecules(element, scene, residues, onPoint);
  }
  element.appendChild(document.createElement("p")).textContent =
    "The 3D view needs WebGL, which this browser has turned off.";
}
