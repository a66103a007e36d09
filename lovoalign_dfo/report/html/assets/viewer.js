// The 3D view. A side is one structure, as scene.py gives it; a residue is {side, index, place}.

// Above these many residues in all, coarser ribbons, and then lines, keep the view quick.
const MANY_RESIDUES = 2000;
const VERY_MANY_RESIDUES = 12000;
const UNITS_PER_ANGSTROM = 100;
const BORDER = 3; // Å left free around the molecules
const AXES_BORDER = 10; // Å, since their arrows stand out
const LEAST_RADIUS = 5; // Å that the view shows around its centre
const FRONT = [0, 0, 0, 1]; // the quaternion of no turn
const FAINT_OPACITY = 0.45;
const ARROW = { radius: 0.45, radiusRatio: 3, midpos: -4 }; // Å; a negative midpos is the length of the head
const MARKS = { picked: { radius: 1.6 }, pointed: { radius: 1.1, opacity: 0.8 } }; // radii in Å
const LABEL = { fontSize: 13, inFront: true };
const KEY_TURN = 10; // degrees
const KEY_MOVE = 20; // pixels
const KEY_ZOOM = 1.2;

function pointAt(coords, index) {
  const [x, y, z] = coords.slice(3 * index, 3 * index + 3).map((value) => value / UNITS_PER_ANGSTROM);
  return new $3Dmol.Vector3(x, y, z);
}

const position = ({ side, index }) => pointAt(side.coords, index);

const pointOf = ([x, y, z]) => ({ x, y, z });

// The centre and the size of the box around some points.
function boxAround(points) {
  const [low, high] = $3Dmol.getExtent(points);
  const middle = high.map((end, axis) => (end + low[axis]) / 2);
  return { centre: pointOf(middle), size: high.map((end, axis) => end - low[axis]) };
}

// The unit vector across the ribbon: the normal to the plane of three residues in a row.
function across({ side: { coords, residues }, index }) {
  if (residues.length < 3) return new $3Dmol.Vector3(0, 0, 1);
  const middle = Math.min(Math.max(index, 1), residues.length - 2);
  const bond = (from) => pointAt(coords, from + 1).sub(pointAt(coords, from));
  // The small offset gives a straight chain a normal too.
  return bond(middle - 1).cross(bond(middle)).add({ x: 1e-3, y: 2e-3, z: 3e-3 }).normalize();
}

// Atoms that are not given a ribbon are joined by distance, as if all were carbon.
const looseAtom = (residue) => ({ ...position(residue), atom: "CA", elem: "C", resi: residue.index });

// 3Dmol.js draws a ribbon through atoms named CA and turns it toward those named O.
function ribbonAtoms(residue) {
  const { side: { ribbon }, index } = residue;
  const atom = { ...looseAtom(residue), resn: "GLY", chain: `piece ${ribbon.pieces[index]}`, ss: ribbon.secondary[index] };
  return [atom, { ...atom, ...position(residue).add(across(residue)), atom: "O", elem: "O" }];
}

// The places in `list` of the residues that the one at `place` is linked to.
function links(list, place) {
  const { side: { ribbon: { pieces } }, index } = list[place];
  return [place - 1, place + 1].filter((other) =>
    list[other]?.index === index + other - place && pieces[list[other].index] === pieces[index]);
}

const ballAndStick = (look) => ({ stick: { radius: 0.2, ...look }, sphere: { radius: 0.35, ...look } });

class Viewer {
  // onPoint gets the residue under the mouse, or none; onPick gets one that is clicked.
  constructor(element, { onPoint, onPick }) {
    Object.assign(this, { element, onPoint, onPick, markers: [], arrows: [] });
    this.gl = $3Dmol.createViewer(element, { backgroundColor: "white", antialias: true, hoverDuration: 60 });
    new ResizeObserver(() => this.followSize()).observe(element);
    const arrow = (right, down) => ({ shiftKey }) => shiftKey
      ? this.gl.translateScene(right * KEY_MOVE, down * KEY_MOVE)
      : this.gl.rotate((right + down) * KEY_TURN, right ? "vy" : "vx");
    const zoom = (factor) => () => this.gl.zoom(factor);
    onKeys(element, {
      ArrowLeft: arrow(-1, 0), ArrowRight: arrow(1, 0), ArrowUp: arrow(0, -1), ArrowDown: arrow(0, 1),
      "+": zoom(KEY_ZOOM), "=": zoom(KEY_ZOOM), "-": zoom(1 / KEY_ZOOM), Home: () => this.reset(),
    });
  }

  // Clears the view, makes it fit these residues, and clips none of `sides`.
  frame(residues, sides, hasAxes) {
    const { centre, size } = boxAround(residues.map(position));
    this.framed = { centre, size: size.map((length) => length + 2 * (hasAxes ? AXES_BORDER : BORDER)) };
    const reach = sides.flatMap((side) => side.residues)
      .reduce((most, residue) => Math.max(most, position(residue).distanceTo(centre)), Math.max(...this.framed.size) / 2);
    this.gl.removeAllModels().setSlab(-2 * reach, 2 * reach);
    this.reset();
  }

  aspect = () => this.element.clientWidth / this.element.clientHeight || 1;

  reset() {
    const { centre, size: [width, height, depth] } = this.framed;
    this.zoomOn(centre, Math.max(width / this.aspect(), height) / 2 + depth / 20, FRONT);
    this.home = { view: String(this.gl.getView()), aspect: this.aspect() };
  }

  // A view that the reader has not moved keeps fitting the window.
  followSize() {
    if (this.home?.view === String(this.gl.getView()) && this.home.aspect !== this.aspect()) this.reset();
  }

  // Fits a sphere to the height: the camera stands at radius / tan(half of its field of view).
  zoomOn({ x, y, z }, radius, turn = this.gl.getView().slice(4, 8)) {
    const distance = Math.max(radius, LEAST_RADIUS) / Math.tan((this.gl.fov / 2) * (Math.PI / 180));
    this.gl.setView([-x, -y, -z, this.gl.CAMERA_Z - distance, ...turn, 0, 0]);
  }

  centreOn({ x, y, z }) {
    this.gl.setView([-x, -y, -z, ...this.gl.getView().slice(3)]);
  }

  // ligandColourOf(side) is the colour of their carbons, or nothing to leave them out.
  draw(sides, { colourOf, isFaint, ligandColourOf }) {
    this.gl.removeAllModels();
    const all = sides.flatMap((side) => side.residues);
    // A small match keeps its ribbons, however large the faint rest is.
    const solid = { colourOf, opacity: 1, count: all.filter((residue) => !isFaint(residue)).length };
    const faint = { colourOf, opacity: FAINT_OPACITY, count: all.length };
    for (const side of sides) {
      const { residues, ribbon } = side;
      // A faint stretch reaches one residue further, to meet the rest of its ribbon.
      const isNearFaint = ({ index }) => residues.slice(Math.max(index - 1, 0), index + 2).some(isFaint);
      this.addResidues(residues.filter((residue) => !isFaint(residue)), solid);
      this.addResidues(residues.filter(ribbon ? isNearFaint : isFaint), faint);
      if (side.sideChains) this.addLigands(side.sideChains, side.colour);
      if (ligandColourOf(side)) this.addLigands(side.ligands, ligandColourOf(side));
    }
  }

  // `axes` are as motions.py gives them.
  setAxes(axes) {
    this.arrows.forEach(({ shape, text }) => this.gl.removeShape(shape).removeLabel(text));
    this.arrows = axes.map(({ tail, head, label, colour }) => {
      const [start, end] = [tail, head].map(pointOf);
      const look = { position: start, backgroundColor: colour, ...LABEL };
      return { shape: this.gl.addArrow({ start, end, color: colour, ...ARROW }), text: this.gl.addLabel(label, look) };
    });
  }

  addResidues(list, { colourOf, opacity, count }) {
    if (!list.length) return;
    const { residues, ribbon, cartoon } = list[0].side;
    const look = { colorfunc: (atom) => colourOf(residues[atom.resi]), opacity };
    const model = this.gl.addModel(undefined, undefined, { cartoonQuality: count > MANY_RESIDUES ? 4 : 10 });
    const isLines = count > VERY_MANY_RESIDUES;
    if (!ribbon) {
      model.addAtoms(list.map(looseAtom));
      model.assignBonds();
      model.setStyle({}, isLines ? { line: look } : ballAndStick(look));
    } else if (isLines) {
      model.addAtoms(list.map((residue, place) => ({ ...looseAtom(residue), bonds: links(list, place) })));
      model.setStyle({}, { line: look });
    } else {
      model.addAtoms(list.flatMap(ribbonAtoms));
      model.setStyle({}, { cartoon: { arrows: true, ...look, ...cartoon } });
      const alone = list.filter((_, place) => !links(list, place).length).map(({ index }) => index);
      model.setStyle({ atom: "CA", resi: alone }, { sphere: { radius: 0.7, ...look } });
    }
    model.setClickable({ atom: "CA" }, true, (atom) => this.onPick(residues[atom.resi]));
    if (count <= MANY_RESIDUES) {
      // A hover is reported late, when the mouse may have left.
      const onHover = (atom) => this.element.matches(":hover") && this.onPoint(residues[atom.resi]);
      model.setHoverable({ atom: "CA" }, true, onHover, () => this.onPoint());
    }
  }

  addLigands({ elements, altlocs, coords }, carbonColour) {
    const model = this.gl.addModel();
    model.addAtoms(elements.map((elem, atom) => ({ ...pointAt(coords, atom), elem, altLoc: altlocs[atom] })));
    model.assignBonds();
    const colorfunc = ({ elem }) => (elem === "C" ? carbonColour : $3Dmol.elementColors.Jmol[elem] ?? "gray");
    model.setStyle({}, ballAndStick({ colorfunc }));
  }

  // Puts balls on the `picked` and the `pointed` points, and shows all that has been drawn.
  mark(points) {
    this.markers.forEach((marker) => this.gl.removeShape(marker));
    this.markers = Object.entries(MARKS).flatMap(([kind, look]) =>
      points[kind].map((center) => this.gl.addSphere({ center, color: palette.mark, ...look })));
    this.gl.render();
  }

  // The label lies in front, so it shows where a mark is hidden. With no point, there is none.
  setLabel(text, position) {
    if (this.label) this.gl.removeLabel(this.label);
    const look = { position, backgroundColor: palette.highlight, screenOffset: { x: 11, y: -11 }, ...LABEL };
    this.label = position && this.gl.addLabel(text, look, undefined, true);
  }

  picture() {
    return this.gl.render().pngURI();
  }
}

function openViewer(element, handlers) {
  if (make("canvas").getContext("webgl")) return new Viewer(element, handlers);
  element.append(make("p", {}, "The 3D view needs WebGL, which this browser has turned off."));
}
