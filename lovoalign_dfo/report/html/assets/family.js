// Ties the stage, the list of members, the tree and the alignment together.

// The match is made of the columns in which at least this share of the members have a residue.
const MATCH_OCCUPANCY = 0.5;

function addMemberRow(member) {
  const isDrawn = Boolean(member.residues);
  const style = `accent-color: ${member.colour}`;
  member.box = make("input", { type: "checkbox", checked: isDrawn, disabled: !isDrawn, style });
  member.cell = make("td");
  const score = member.tmScore.toFixed(3) + (member.isOutlier ? " outlier" : "");
  byId("members").querySelector("tbody").append(make("tr", {},
    make("td", {}, make("label", {}, member.box, " ", member.name)),
    make("td", { className: member.isOutlier ? "outlier" : "" }, score),
    member.cell));
}

class FamilyView {
  constructor(scene) {
    const { members, order, occupancy, spread } = (this.scene = scene);
    order.forEach((place, row) => {
      const side = Object.assign(members[place], { colour: palette.groups[row % palette.groups.length] });
      side.columns = [...side.row].flatMap((letter, column) => (letter === "-" ? [] : [column]));
      if (side.coords) side.residues = side.columns.map((column, index) => ({ side, index, column }));
      addMemberRow(side);
    });
    this.drawn = members.filter(({ residues }) => residues);
    if (this.drawn.length < members.length) {
      byId("sample").textContent = `${this.drawn.length} members are drawn, from all over the tree.`;
    }

    const isLone = (column) => occupancy[column] * members.length < 1.5;
    const schemes = {
      Spread: {
        colourOf: ({ column }) => (isLone(column) ? palette.unpaired : bandColour(spread[column])),
        legend: [...bandLegend(palette.limits, " Å"), ["unpaired", palette.unpaired]],
      },
      Member: { colourOf: ({ side }) => side.colour, legend: [] },
    };
    this.stage = new Stage({ onPick: ({ column }) => this.pickColumn(column), onPaint: () => this.markPicked() });
    const isMatched = ({ column }) => !isLone(column) && occupancy[column] >= MATCH_OCCUPANCY;
    this.stage.show({ sides: this.drawn, schemes, isMatched });
    this.stage.offer(scene.files);
    this.sheet = new Sheet(byId("sheet"), scene,
      (member, column) => this.stage.scheme().colourOf({ side: members[member], column }),
      ({ column, member }) => (column === undefined ? this.pickMember(members[member]) : this.pickColumn(column)));

    byId("members").addEventListener("change", () => this.stage.paint());
    oneTabStop(byId("members"), "input:enabled");
    onKeys(byId("sheet"), stepKeys(["ArrowLeft", "ArrowRight"], () => this.picked ?? -1, () => spread.length,
      (column) => this.pickColumn(column)));
  }

  markPicked() {
    this.sheet?.draw();
    if (this.picked === undefined) return;
    const shown = this.drawn.filter(({ box }) => box.checked);
    const marked = shown.flatMap(({ residues }) => residues.filter(({ column }) => column === this.picked));
    this.stage.viewer?.mark(marked, () => palette.highlight, `column ${this.picked + 1}`);
  }

  pickColumn(column) {
    const { members, spread, core } = this.scene;
    this.picked = column;
    let count = 0;
    for (const { columns, row, names, cell } of members) {
      const index = columns.indexOf(column);
      count += index >= 0;
      cell.textContent = index < 0 ? "gap" : `${row[column]} ${names[index]}`;
      cell.parentElement.classList.toggle("absent", index < 0);
    }
    byId("picked").textContent = `Column ${column + 1}: ${count} of ${members.length} members, ` +
      `spread ${spread[column].toFixed(2)} Å${core[column] ? ", in the core" : ""}`;
    this.sheet.mark(column);
    this.markPicked();
  }

  // Shows this member alone, or all again if it is alone already.
  pickMember(member) {
    if (!member?.residues) return;
    const isAlone = this.drawn.every((other) => other.box.checked === (other === member));
    this.drawn.forEach((other) => (other.box.checked = isAlone || other === member));
    this.stage.paint();
  }
}

let view;
openPage((scene) => (view = new FamilyView(scene)));
