// The ranking, and the chosen model on the reference. The model has the role "mobile".

const { target, palette } = JSON.parse(byId("shared").textContent);
const ranking = byId("ranking").querySelector("tbody");
const listResidues = (role, side) => side.names.map((_, index) => ({ role, index, side }));
const residues = { mobile: [], target: listResidues("target", target) };

const { bands, lddtLimits } = palette;
const lddtName = (high, low) => (low && high ? `${low}–${high}` : low ? `over ${low}` : `under ${high}`);
const schemes = {
  distance: {
    colourOf: ({ partner, distance }) => (partner ? bandColour(palette, distance) : palette.unpaired),
    legend: () => bandLegend(palette),
  },
  lddt: {
    colourOf: ({ partner, lddt }) =>
      partner && lddt !== null ? bands[lddtLimits.filter((limit) => lddt < limit).length] : palette.unpaired,
    legend: () => [
      ...bands.map((colour, band) => [lddtName(lddtLimits[band - 1], lddtLimits[band]), colour]),
      ["unpaired", palette.unpaired],
    ],
  },
};

function paint() {
  const scheme = schemes[document.querySelector("[name=colour]:checked").value];
  showLegend(byId("legend"), { legend: () => [...scheme.legend(), ["reference", palette.target]] });
  molecules?.paint(
    // A ligand has a role but no index.
    (residue) => (residue.role === "mobile" && "index" in residue ? scheme.colourOf(residue) : palette[residue.role]),
    (part) => document.querySelector(`[name=shown][value=${part}]`)?.checked ?? true,
  );
}

let pointedAt;
function point(residue) {
  if (residue === pointedAt) return;
  pointedAt = residue;
  const [reference, model] = ["target", "mobile"].map((role) =>
    [residue, residue?.partner].find((one) => one?.role === role));
  const name = (role, one) => one && `${role} ${one.side.names[one.index]} (${one.side.sequence[one.index]})`;
  const names = [name("model", model), name("reference", reference)].filter(Boolean).join(" and ");
  const finding = residue?.partner ? `${residue.distance.toFixed(2)} Å, lDDT ${residue.lddt ?? "-"}` : "unpaired";
  byId("readout").textContent = residue ? `${names}: ${finding}` : "";
  plot.mark(reference);
  molecules?.mark([model, reference].filter(Boolean), ({ role }) => palette[role]);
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
showLegend(byId("plot-legend"), schemes.lddt);
choose(ranking.rows[0]);

document.addEventListener("change", paint);
byId("reset").addEventListener("click", () => molecules?.reset());
byId("ranking").addEventListener("click", (event) => {
  const [heading, row] = [event.target.closest("th"), event.target.closest("[data-rank]")];
  if (heading) sortBy(heading);
  if (row) choose(row);
});
byId("plot").addEventListener("mousemove", (event) => point(plot.residueAt(event)));
byId("plot").addEventListener("mouseleave", () => point());
byId("plot").addEventListener("click", () => pointedAt && molecules?.centreOn(pointedAt));
