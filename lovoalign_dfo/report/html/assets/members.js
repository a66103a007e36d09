// Many structures in one frame, as members.py gives them, with the table that shows or hides each.
// A member's `columns` has the index of each residue's place, or -1.

const byMember = { colourOf: ({ side }) => (side.box.checked ? side.colour : palette.unpaired), legend: [] };

let shownMembers;

class Members {
  // The other options are the stage's. A place needs only its `name` and its measures.
  constructor(scene, { places, ...options }) {
    Object.assign(this, { scene, drawn: scene.members.filter(({ coords }) => coords) });
    places.forEach((place, index) => Object.assign(place, { index, residues: [] }));
    for (const side of this.drawn) {
      side.residues = side.columns.map((column, index) => ({ side, index, place: places[column] ?? { residues: [] } }));
      side.residues.forEach((residue) => residue.place.residues.push(residue));
    }
    shownMembers = this;
    this.addTable();
    this.chooseColours();
    stage.show({ sides: this.drawn, places, ...options });
    this.offer();
  }

  ticked = () => this.drawn.filter(({ box }) => box.checked);

  addTable() {
    const { members, headings, noun } = this.scene;
    this.all = make("input", { type: "checkbox", checked: true, onclick: () => this.tick(() => this.all.checked) });
    const rows = members.map((member) => {
      const isDrawn = Boolean(member.residues);
      member.box = make("input", { type: "checkbox", checked: isDrawn, disabled: !isDrawn, onchange: () => this.update() });
      member.cell = make("td", { className: "residue" });
      return make("tr", { className: member.isOutlier ? "outlier" : "" },
        make("td", {}, make("label", {}, member.box, " ", member.name)),
        ...member.cells.map((text) => make("td", {}, text)),
        member.cell);
    });
    const header = make("tr", {}, make("th", {}, make("label", {}, this.all, " ", capitalised(noun))),
      ...[...headings, "Marked"].map((text) => make("th", {}, text)));
    const body = make("tbody");
    rows.forEach((row) => body.append(row));
    byId("members").replaceChildren(make("table", { className: "found" }, make("thead", {}, header), body));
    oneTabStop(body, "input:enabled");
  }

  tick(isWanted) {
    this.drawn.forEach((member) => (member.box.checked = isWanted(member)));
    this.update();
  }

  // Shows this member alone, or all again if it is alone already.
  showAlone(member) {
    if (!member?.residues) return;
    const isAlone = this.ticked().length === 1 && member.box.checked;
    this.tick((other) => isAlone || other === member);
  }

  update() {
    const count = this.ticked().length;
    Object.assign(this.all, { checked: count === this.drawn.length, indeterminate: count > 0 && count < this.drawn.length });
    this.chooseColours();
    stage.paint();
    this.offer();
  }

  // The first colours differ most, so those shown share these, each keeping its own if it can.
  chooseColours() {
    const ticked = this.ticked();
    const free = new Set(palette.groups.slice(0, Math.max(ticked.length, palette.distinctGroups)));
    for (const member of ticked.filter(({ colour }) => !free.delete(colour))) {
      [member.colour] = free;
      free.delete(member.colour);
      member.box.style.accentColor = member.colour;
    }
  }

  // Joins the ticked members' rows of atoms into one mmCIF text, in which all are numbered anew.
  modelsText() {
    const { namesStart, text: atomsStart } = this.scene.models;
    let serial = 0;
    const names = this.ticked().map(({ safeName }, model) => `${model + 1} "${safeName}"\n`);
    const atoms = this.ticked().map((member, model) =>
      member.atomRows.replace(/^(\S+) \d+ (.*) \d+$/gm, (_, group, rest) => `${group} ${++serial} ${rest} ${model + 1}`));
    return [namesStart, ...names, atomsStart, ...atoms, "#\n"].join("");
  }

  offer() {
    const { models, files, subject } = this.scene;
    const canSave = models.text !== "" && this.ticked().length;
    stage.offer([{ ...models, text: canSave ? () => this.modelsText() : "" }, ...files], subject);
  }

  // Shows in each row the residue that its member has in the picked place.
  showPicked() {
    const { index: column } = selection.picked ?? {};
    for (const member of this.scene.members) {
      const index = member.columns.indexOf(column);
      const isAbsent = column !== undefined && index < 0;
      member.cell.textContent = index >= 0 ? `${member.sequence[index]} ${member.names[index]}` : isAbsent ? "gap" : "";
      member.cell.parentElement.classList.toggle("absent", isAbsent);
    }
  }
}

selection.onChange(({ isNewPick }) => isNewPick && shownMembers.showPicked());
