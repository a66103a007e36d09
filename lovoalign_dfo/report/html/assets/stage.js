// The controls around the 3D view, and the buttons that save. Every page has one stage.

// More than these, such as a membrane, would hide the structures, and so start hidden.
const MANY_LIGAND_ATOMS = 2000;
// A match that covers less than this share of a structure is small, and opens in focus.
const SMALL_MATCH = 0.5;
// Up to this many residues between two matched ones belong to the match.
const MAX_LOOP = 10;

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

// A file that could not be written has no text, and its contents give the reason.
function saveButton({ label, contents, name, text }, address) {
  const onclick = () => make("a", { download: name, href: address() }).click();
  const disabled = text === "";
  return make("button", { type: "button", onclick, disabled }, make("b", {}, label), make("small", {}, contents));
}

class Stage {
  // The handlers are the viewer's, and onPaint, which is called after each drawing.
  constructor(handlers) {
    Object.assign(this, { handlers, sides: [] });
    for (const id of ["controls", "motion-parts"]) byId(id).addEventListener("change", () => this.paint());
    byId("focus").addEventListener("change", () => (this.frame(), this.paint()));
    byId("reset").addEventListener("click", () => this.viewer?.reset());
  }

  // A side has `residues` and a `colour`; with a `noun` it can be hidden from here.
  // One that `showsMotion` starts hidden, and is switched along with the screw motions' `axes`.
  // `schemes` has a {colourOf, legend} for each title. With `keepView`, the camera stays if it can.
  show({ sides, schemes, isMatched, keepView, axes = [] }) {
    if (!this.sides.length) this.viewer = openViewer(byId("viewer"), this.handlers);
    const wasWhole = this.sides.length && !byId("focus").checked;
    Object.assign(this, { sides, schemes, axes });
    this.showControls();
    sides.forEach(({ residues }) => markMatch(residues, isMatched));
    const shares = sides.map(({ residues }) => residues.filter(({ inMatch }) => inMatch).length / residues.length);
    const canFocus = Math.max(...shares) > 0 && Math.min(...shares) < 1;
    byId("focus-choice").hidden = !canFocus;
    byId("focus").checked = canFocus && Math.min(...shares) < SMALL_MATCH;
    if (!(keepView && wasWhole && !byId("focus").checked)) this.frame();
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
  isFaint = ({ inMatch }) => byId("focus").checked && !inMatch;

  frame() {
    const residues = this.sides.flatMap((side) => side.residues);
    this.viewer?.frame(residues.filter((residue) => !this.isFaint(residue)), this.sides, this.axes.length > 0);
  }

  paint() {
    const { colourOf, legend } = this.scheme();
    showLegend(byId("legend"), legend);
    const shown = this.sides.filter(({ noun, box }) => box?.checked ?? this.isTicked(noun));
    const ligandColourOf = ({ colour }) => this.isTicked("ligands") && colour;
    this.viewer?.setAxes(this.isTicked("axes") ? this.axes : []);
    this.viewer?.draw(shown, { colourOf, isFaint: this.isFaint, ligandColourOf });
    this.handlers.onPaint?.();
  }

  // `files` are as saving.py gives them.
  offer(files, hasPicture = true) {
    const buttons = files.map((file) => saveButton(file, () => {
      URL.revokeObjectURL(this.savedAddress);
      return (this.savedAddress = URL.createObjectURL(new Blob([file.text])));
    }));
    const picture = { label: "Picture", contents: "PNG of the view", name: "superposition.png" };
    if (this.viewer && hasPicture) buttons.unshift(saveButton(picture, () => this.viewer.picture()));
    byId("files").replaceChildren(...buttons);
  }
}
