// The 3D view with its controls and its plot, and the buttons that save. Every page has one stage.

// More than these, such as a membrane, would hide the structures, and so start hidden.
const MANY_LIGAND_ATOMS = 2000;
// A match that covers less than this share of a structure is small, and opens in focus.
const SMALL_MATCH = 0.5;
// Up to this many residues between two matched ones belong to the match.
const MAX_LOOP = 10;

const LIGAND_BORDER = 6; // Å of its pocket that show around a ligand

const capitalised = (word) => word[0].toUpperCase() + word.slice(1);
const chip = (text, input) => make("label", { className: "chip" }, make("input", input), make("span", {}, text));

function markMatch(residues, isMatched) {
  let last;
  for (const residue of residues) {
    residue.inMatch = isMatched(residue);
    if (!residue.inMatch) continue;
    if (residue.index - last - 1 <= MAX_LOOP) residues.slice(last, residue.index).forEach((one) => (one.inMatch = true));
    last = residue.index;
  }
}

// A file that cannot be written has no text, and its contents give the reason.
function saveButton({ label, contents, name, text }, address) {
  const onclick = () => make("a", { download: name, href: address() }).click();
  const disabled = text === "";
  return make("button", { type: "button", onclick, disabled }, make("b", {}, label), make("small", {}, contents));
}

class Stage {
  constructor() {
    Object.assign(this, { sides: [], plot: new Plot(byId("plot")) });
    for (const id of ["controls", "motion-parts"]) byId(id).addEventListener("change", () => this.paint());
    byId("focus").addEventListener("change", ({ target }) => {
      this.wantsFocus = target.checked;
      this.frame();
      this.paint();
    });
    byId("reset").addEventListener("click", () => this.viewer?.reset());
    byId("viewer").addEventListener("pointerleave", () => selection.point());
    selection.onChange((change) => this.showSelection(change));
  }

  // A side has `residues` and a `colour`, and may have a `ligandColour`. With a `noun` it can be
  // hidden from here, or else by its own `box`. One that `showsMotion` starts hidden, and is
  // switched along with the screw motions' `axes`.
  // `schemes` has a {colourOf, legend} for each title, and may have its own `plot` in place of the
  // page's. `places` and `describe` are the selection's. Scenes of one `group` have the same places,
  // so the pick stays, and with `keepView` the camera too if it can.
  show({ sides, schemes, places, describe, plot, isMatched, group, keepView, axes = [] }) {
    if (!this.sides.length) {
      const handlers = { onPoint: (residue) => selection.point(residue?.place), onPick: ({ place }) => selection.pick(place) };
      this.viewer = openViewer(byId("viewer"), handlers);
    }
    const isSameGroup = group !== undefined && group === this.group;
    const wasWhole = !byId("focus").checked;
    Object.assign(this, { sides, schemes, axes, group, usualPlot: plot });
    selection.setPlaces(places, describe, isSameGroup);
    this.showControls();
    sides.forEach(({ residues }) => markMatch(residues, isMatched));
    const shares = sides.map(({ residues }) => residues.filter(({ inMatch }) => inMatch).length / residues.length);
    const canFocus = Math.max(...shares) > 0 && Math.min(...shares) < 1;
    byId("focus-choice").hidden = !canFocus;
    byId("focus").checked = canFocus && (this.wantsFocus ?? Math.min(...shares) < SMALL_MATCH);
    if (!(keepView && isSameGroup && wasWhole && !byId("focus").checked)) this.frame();
    this.paint();
  }

  // The reader's choices outlast a change of structures.
  showControls() {
    const titles = Object.keys(this.schemes);
    const chosen = titles.find((title) => title === this.schemeTitle()) ?? titles[0];
    byId("schemes").replaceChildren("Colour by", ...titles.map((value) =>
      chip(value, { type: "radio", name: "colour", value, checked: value === chosen })));
    const ligandAtoms = this.sides.map(({ ligands }) => ligands.elements.length);
    const parts = this.sides.filter(({ noun, showsMotion }) => noun && !showsMotion).map(({ noun }) => [noun, true]);
    if (Math.max(...ligandAtoms)) parts.push(["ligands", Math.max(...ligandAtoms) <= MANY_LIGAND_ATOMS]);
    const motionParts = this.sides.filter(({ showsMotion }) => showsMotion).map(({ noun }) => [noun, false]);
    if (this.axes.length) motionParts.push(["axes", true]);
    const box = ([value, atFirst]) =>
      chip(capitalised(value), { type: "checkbox", name: "shown", value, checked: this.isTicked(value) ?? atFirst });
    byId("parts").replaceChildren(parts.length ? "Show" : "", ...parts.map(box));
    byId("motion-parts").replaceChildren(...motionParts.flatMap((part) => [box(part), " "]));
  }

  schemeTitle = () => document.querySelector("[name=colour]:checked")?.value;
  scheme = () => this.schemes[this.schemeTitle()];
  isTicked = (part) => document.querySelector(`[name=shown][value=${part}]`)?.checked;
  isShown = ({ noun, box }) => box?.checked ?? (!noun || this.isTicked(noun));
  isInFocus = ({ inMatch }) => inMatch || !byId("focus").checked;

  frame() {
    const residues = this.sides.flatMap((side) => side.residues);
    this.viewer?.frame(residues.filter(this.isInFocus), this.sides, this.axes.length > 0);
  }

  paint() {
    const { legend, plot = this.usualPlot } = this.scheme();
    const coloured = this.isTicked("ligands") ? this.sides.filter((side) => side.ligandColour && side.ligands.elements.length) : [];
    showLegend(byId("legend"), [...legend, ...coloured.map(({ noun, ligandColour }) => [`${noun}'s ligand`, ligandColour])]);
    byId("plotting").hidden = !plot;
    if (plot) {
      showLegend(byId("plot-legend"), plot.legend === legend ? [] : plot.legend);
      this.plot.show(plot);
    }
    this.viewer?.setAxes(this.isTicked("axes") ? this.axes : []);
    this.drawSides();
    selection.announce({ isNewPick: true });
  }

  // A picked part stands out because all else is faint.
  drawSides() {
    this.part = selection.picked?.isPart ? selection.picked : undefined;
    this.viewer?.draw(this.sides.filter(this.isShown), {
      colourOf: this.scheme().colourOf,
      isFaint: (residue) => !(this.part ? selection.includes(residue.place) : this.isInFocus(residue)),
      ligandColourOf: ({ colour, ligandColour }) => this.isTicked("ligands") && (ligandColour ?? colour),
    });
  }

  showSelection({ isNewPick, centres }) {
    if (!this.viewer) return;
    const { picked, pointed } = selection;
    const pointsOf = (place) => place?.residues.filter(({ side }) => this.isShown(side)).map(position) ?? [];
    if (isNewPick) {
      if (this.part !== (picked?.isPart ? picked : undefined)) this.drawSides();
      const points = picked?.centre ? [pointOf(picked.centre)] : pointsOf(picked);
      const centre = points.length ? boxAround(points).centre : undefined;
      this.viewer.setLabel(picked && selection.words(picked).label, picked?.isPart ? centre : points[0]);
      if (centres && picked?.centre) this.viewer.zoomOn(centre, picked.radius + LIGAND_BORDER);
      else if (centres && centre) this.viewer.centreOn(centre);
    }
    this.viewer.mark({ picked: this.part ? [] : pointsOf(picked), pointed: pointsOf(pointed) });
  }

  // `files` are as saving.py gives them, but a `text` may be a function. The picture is of `subject`.
  offer(files, subject) {
    const buttons = files.map((file) => saveButton(file, () => {
      URL.revokeObjectURL(this.savedAddress);
      return (this.savedAddress = URL.createObjectURL(new Blob([file.text.call?.() ?? file.text])));
    }));
    if (this.viewer && subject) {
      const name = `${subject.replace(/[^\p{L}\p{N}.+~-]/gu, "_")}.png`;
      buttons.unshift(saveButton({ label: "Picture", contents: "PNG of the view", name }, () => this.viewer.picture()));
    }
    byId("files").replaceChildren(...buttons);
  }
}

const stage = new Stage();
