// The ranking, and the chosen model on the reference. The model has the role "mobile".

const { target, palette } = JSON.parse(byId("shared").textContent);
const ranking = byId("ranking").querySelector("tbody");
const listResidues = (role, side) => side.names.map((_, index) => ({ role, index, side }));
const residues = { mobile: [], target: listResidues("target", target) };

function scheme(measure, unit, isWorse) {
  const limits = palette.limits[measure];
  const [better, worse] = isWorse(1, 0) ? ["under", "over"] : ["over", "under"];
  const names = limits.map((limit, band) =>
    band ? [limits[band - 1], limit].sort((a, b) => a - b).join("–") : `${better} ${limit}`);
  return {
    colourOf: (residue) => residue.partner && residue[measure] !== null
      ? palette.bands[limits.filter((limit) => isWorse(residue[measure], limit)).length]
      : palette.unpaired,
    bands: [...names, `${worse} ${limits.at(-1)}`].map((name, band) => [name + unit, palette.bands[band]]),
  };
}

const schemes = {
  distance: scheme("distance", " Å", (value, limit) => value >= limit),
  lddt: scheme("lddt", "", (value, limit) => value < limit),
};

function paint() {
  const { colourOf, bands } = schemes[document.querySelector("[name=colour]:checked").value];
  showLegend(byId("legend"), [...bands, ["not in the reference", palette.unpaired], ["reference", palette.reference]]);
  molecules?.paint(
    // A ligand has no index.
    (residue) => residue.role === "target" ? palette.reference : "index" in residue ? colourOf(residue) : palette.mobile,
    (part) => document.querySelector(`[name=shown][value=${part}]`)?.checked ?? true,
  );
}

function point(residue) {
  const [reference, model] = ["target", "mobile"].map((role) =>
    [residue, residue?.partner].find((one) => one?.role === role));
  const name = (role, one) => one && `${role} ${one.side.names[one.index]} (${one.side.sequence[one.index]})`;
  const names = [name("model", model), name("reference", reference)].filter(Boolean).join(" and ");
  const finding = residue?.partner ? `${residue.distance.toFixed(2)} Å, lDDT ${residue.lddt ?? "-"}` : "unpaired";
  byId("readout").textContent = residue ? `${names}: ${finding}` : "";
  plot.mark(reference);
  molecules?.mark([model, reference].filter(Boolean), ({ role }) => palette[role] ?? "gray");
}

function choose(row) {
  ranking.querySelector("[aria-current]")?.removeAttribute("aria-current");
  row.setAttribute("aria-current", "true");
  const template = byId(`model-${row.dataset.rank}`);
  byId("drawn").hidden = !template;
  byId("not-drawn").hidden = Boolean(template);
  if (!template) return;
  const [data, ...details] = template.content.cloneNode(true).children;
  const mobile = JSON.parse(data.textContent);
  residues.mobile = listResidues("mobile", mobile);
  for (const residue of residues.target) {
    const partner = residues.mobile[mobile.partners[residue.index]];
    const scores = { distance: mobile.distances[residue.index], lddt: mobile.lddt[residue.index] };
    Object.assign(residue, scores, { partner });
    if (partner) Object.assign(partner, scores, { partner: residue });
  }
  byId("chosen").textContent = row.cells[0].textContent;
  byId("plotted").textContent = template.dataset.lddt;
  byId("details").replaceChildren(...details);
  if (molecules === null) molecules = openMolecules(byId("viewer"), { mobile, target }, residues, point);
  else molecules?.replace({ mobile, target }, residues, point);
  plot.draw();
  point();
  paint();
}

// The best come first, or last on a second click. Rows with no value always stay at the end.
function sortBy(heading) {
  const turned = { ascending: "descending", descending: "ascending" };
  const order = turned[heading.getAttribute("aria-sort")] ?? heading.dataset.order;
  heading.parentElement.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", order);
  const sign = order === "ascending" ? 1 : -1;
  const byName = new Intl.Collator(undefined, { numeric: true }).compare;
  const keyed = [...ranking.rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, key: cell.dataset.value ?? cell.textContent };
  });
  keyed.sort((a, b) => !a.key - !b.key || sign * (a.key - b.key || byName(a.key, b.key)));
  keyed.forEach(({ row }) => ranking.append(row));
}

let molecules = null;
const plot = new ResiduePlot(byId("plot"), residues.target, schemes.lddt.colourOf, "lddt", "");
showLegend(byId("plot-legend"), [...schemes.lddt.bands, ["not in the model", palette.unpaired]]);
choose(ranking.rows[0]);

document.addEventListener("change", paint);
byId("reset").addEventListener("click", () => molecules?.reset());
byId("ranking").addEventListener("click", (event) => {
  const [heading, row] = [event.target.closest("th"), event.target.closest("[data-rank]")];
  if (heading) sortBy(heading);
  if (row) choose(row);
});
follow(byId("plot"), (event) => plot.residueAt(event), point, (residue) => molecules?.centreOn(residue));
