// The 3D view. A residue is {role, index, side, distance, partner}; see page.js.

// Above these many residues in all, coarser ribbons, and then lines, keep the view quick.
const MANY_RESIDUES = 2000;
const VERY_MANY_RESIDUES = 12000;
// Å left free around the molecules
const BORDER = 5;

function position({ side, index }) {
  const [x, y, z] = side.coords[index];
  return { x, y, z };
}

// 3Dmol.js draws a ribbon through atoms named CA and turns it toward those named O.
function ribbonAtoms(residue) {
  const { side: { ribbon }, index } = residue;
  const { x, y, z } = position(residue);
  const [dx, dy, dz] = ribbon.sides[index];
  const shared = { resn: "GLY", resi: index, chain: `piece ${ribbon.pieces[index]}`, ss: ribbon.secondary[index] };
  return [
    { ...shared, atom: "CA", elem: "C", x, y, z },
    { ...shared, atom: "O", elem: "O", x: x + dx, y: y + dy, z: z + dz },
  ];
}

// Atoms that are not given a ribbon are joined by distance, as if all were carbon.
function looseAtom(residue) {
  return { ...position(residue), atom: "CA", elem: "C", resi: residue.index };
}

function traceAtom(residue) {
  const { side: { ribbon }, index } = residue;
  const bonds = [index - 1, index + 1].filter((other) => ribbon.pieces[other] === ribbon.pieces[index]);
  return { ...looseAtom(residue), bonds };
}

function isAlone({ side: { ribbon: { pieces } }, index }) {
  return pieces[index - 1] !== pieces[index] && pieces[index + 1] !== pieces[index];
}

function addBonded(viewer, atoms) {
  const model = viewer.addModel();
  model.addAtoms(atoms);
  model.assignBonds();
  return model;
}

// zoomTo fits the sphere around the molecules; seen from the front, they need less room than that.
function fillingZoom(coords, element) {
  const reach = (measure) => coords.reduce((most, xyz) => Math.max(most, measure(...xyz)), 0);
  const aspect = element.clientWidth / element.clientHeight || 1;
  const needed = Math.max(reach((x) => Math.abs(x)) / aspect, reach((_, y) => Math.abs(y))) + BORDER;
  return Math.max(reach(Math.hypot), BORDER) / needed;
}

const ballAndStick = (colours) => ({ stick: { radius: 0.2, ...colours }, sphere: { radius: 0.35, ...colours } });

class Molecules {
  constructor(element, scene, residues, onPoint) {
    Object.assign(this, { scene, residues, markers: [], models: {}, ligands: {} });
    this.count = Object.values(residues).flat().length;
    this.viewer = $3Dmol.createViewer(element, {
      backgroundColor: "white", antialias: true, hoverDuration: 60,
      cartoonQuality: this.count > MANY_RESIDUES ? 4 : 10,
    });
    Object.keys(residues).forEach((role) => this.addStructure(role, onPoint));
    this.viewer.zoomTo({ model: Object.values(this.models) });
    this.viewer.zoom(fillingZoom(Object.keys(residues).flatMap((role) => scene[role].coords), element));
    this.home = this.viewer.getView();
  }

  // Other structures, seen as the last were.
  replace(scene, residues, onPoint) {
    Object.assign(this, { scene, residues, count: Object.values(residues).flat().length });
    this.viewer.removeAllModels();
    Object.keys(residues).forEach((role) => this.addStructure(role, onPoint));
  }

  addStructure(role, onPoint) {
    const list = this.residues[role];
    const { ribbon, ligands } = this.scene[role];
    const model = (this.models[role] = addBonded(this.viewer, ribbon ? [] : list.map(looseAtom)));
    if (ribbon) model.addAtoms(list.flatMap(this.count > VERY_MANY_RESIDUES ? traceAtom : ribbonAtoms));
    if (onPoint && this.count <= MANY_RESIDUES) {
      model.setHoverable({ atom: "CA" }, true, (atom) => onPoint(list[atom.resi]), () => onPoint());
    }
    this.ligands[role] = addBonded(this.viewer, ligands.map(([elem, x, y, z]) => ({ elem, x, y, z })));
  }

  onClick(onPick) {
    for (const [role, model] of Object.entries(this.models)) {
      model.setClickable({ atom: "CA" }, true, (atom) => onPick(this.residues[role][atom.resi]));
    }
  }

  paint(colourOf, isShown) {
    for (const role of Object.keys(this.models)) {
      this.models[role].setStyle({}, {});
      this.ligands[role].setStyle({}, {});
      if (isShown(role)) this.paintStructure(role, colourOf);
      if (isShown(role) && isShown("ligands")) this.paintLigands(role, colourOf({ role }));
    }
    this.viewer.render();
  }

  paintStructure(role, colourOf) {
    const [model, list] = [this.models[role], this.residues[role]];
    const colorfunc = (atom) => colourOf(list[atom.resi]);
    if (this.count > VERY_MANY_RESIDUES) {
      model.setStyle({}, { line: { colorfunc } });
    } else if (this.scene[role].ribbon) {
      model.setStyle({}, { cartoon: { arrows: true, colorfunc, ...this.scene[role].cartoon } });
      const predicate = (atom) => atom.atom === "CA" && isAlone(list[atom.resi]);
      model.setStyle({ predicate }, { sphere: { radius: 0.7, colorfunc } });
    } else {
      model.setStyle({}, ballAndStick({ colorfunc }));
    }
  }

  paintLigands(role, carbonColour) {
    const colorfunc = ({ elem }) => (elem === "C" ? carbonColour : $3Dmol.elementColors.Jmol[elem] ?? "gray");
    this.ligands[role].setStyle({}, ballAndStick({ colorfunc }));
  }

  mark(residues, colourOf) {
    this.markers.forEach((marker) => this.viewer.removeShape(marker));
    this.markers = residues.map((residue) =>
      this.viewer.addSphere({ center: position(residue), radius: 1.3, color: colourOf(residue) }));
    this.viewer.render();
  }

  // The text lies in front, so it shows where a mark is hidden. With no residue, there is none.
  label(residue, text, backgroundColor) {
    this.viewer.removeAllLabels();
    if (residue) this.viewer.addLabel(text, { position: position(residue), backgroundColor, fontSize: 12, inFront: true });
  }

  centreOn({ role, index }) {
    this.viewer.center({ model: this.models[role], resi: index }, 400);
  }

  reset() {
    this.viewer.setView(this.home);
  }
}

function openMolecules(element, ...rest) {
  if (document.createElement("canvas").getContext("webgl")) return new Molecules(element, ...rest);
  element.appendChild(document.createElement("p")).textContent =
    "The 3D view needs WebGL, which this browser has turned off.";
}
