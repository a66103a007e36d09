// Ties the 3D view, the list of members, the tree and the alignment together.

const scene = JSON.parse(byId("scene").textContent);
const { members, order, palette } = scene;

// For the 3D view, a member's role is its place in the input.
const residues = {};
members.forEach((side, role) => {
  side.columns = [...side.row].flatMap((letter, column) => (letter === "-" ? [] : [column]));
  if (side.coords) residues[role] = side.columns.map((column, index) => ({ role, index, side, column }));
});

order.forEach((member, row) => (members[member].colour = palette.groups[row % palette.groups.length]));

const isLone = (column) => scene.occupancy[column] * members.length < 1.5;
const schemes = {
  spread: {
    colourOf: (_, column) => (isLone(column) ? palette.unpaired : bandColour(palette, scene.spread[column])),
    legend: () => bandLegend(palette),
  },
  member: { colourOf: (member) => members[member].colour, legend: () => [] },
};
const scheme = () => schemes[document.querySelector("[name=colour]:checked").value];

function addMemberRow(member) {
  const row = byId("members").querySelector("tbody").insertRow();
  const label = row.insertCell().appendChild(document.createElement("label"));
  member.box = label.appendChild(document.createElement("input"));
  Object.assign(member.box, { type: "checkbox", checked: !!member.coords, disabled: !member.coords });
  member.box.style.accentColor = member.colour;
  label.append(" ", member.name);
  const textContent = member.tmScore.toFixed(3) + (member.isOutlier ? " outlier" : "");
  Object.assign(row.insertCell(), { textContent, className: member.isOutlier ? "outlier" : "" });
  member.cell = row.insertCell();
}

let picked;
function markPicked() {
  const shown = Object.values(residues).flatMap((list) => list.filter(({ side, column }) => column === picked && side.box.checked));
  molecules?.label(shown[0], `column ${picked + 1}`, PICKED);
  molecules?.mark(shown, () => PICKED);
}

function paint() {
  const { colourOf } = scheme();
  showLegend(byId("legend"), scheme());
  molecules?.paint(({ role, column }) => colourOf(role, column), (role) => members[role]?.box.checked);
  markPicked();
  sheet.draw();
}

function pickColumn(column) {
  picked = column;
  let count = 0;
  for (const { columns, row, residues: names, cell } of members) {
    const index = columns.indexOf(column);
    count += index >= 0;
    cell.textContent = index < 0 ? "gap" : `${row[column]} ${names[index]}`;
    cell.parentElement.classList.toggle("absent", index < 0);
  }
  byId("picked").textContent = `Column ${column + 1}: ${count} of ${members.length} members, ` +
    `spread ${scene.spread[column].toFixed(2)} Å${scene.core[column] ? ", in the core" : ""}`;
  sheet.mark(column);
  markPicked();
}

// Shows this member alone, or all again if it is alone already.
function pickMember(member) {
  if (!member?.coords) return;
  const drawn = members.filter(({ coords }) => coords);
  const isAlone = drawn.every((other) => other.box.checked === (other === member));
  drawn.forEach((other) => (other.box.checked = isAlone || other === member));
  paint();
}

order.forEach((member) => addMemberRow(members[member]));
const drawnCount = Object.keys(residues).length;
if (drawnCount < members.length) byId("sample").textContent = `${drawnCount} members are drawn, from all over the tree`;

const molecules = openMolecules(byId("viewer"), members, residues);
molecules?.onClick(({ column }) => pickColumn(column));
const sheet = new Sheet(byId("sheet"), scene, (member, column) => scheme().colourOf(member, column),
  ({ column, member }) => (column === undefined ? pickMember(members[member]) : pickColumn(column)));
paint();

document.addEventListener("change", paint);
byId("reset").addEventListener("click", () => molecules?.reset());
byId("sheet").addEventListener("keydown", (event) => {
  const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
  if (!step) return;
  event.preventDefault();
  pickColumn(Math.min(Math.max((picked ?? -1) + step, 0), scene.spread.length - 1));
});
