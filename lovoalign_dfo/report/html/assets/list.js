// The list of hits, models or the like. A row and its group each carry a part of the scene, packed.

// The best come first, or last on a second click. Rows with no value always stay at the end.
function sortBy(heading) {
  const turned = { ascending: "descending", descending: "ascending" };
  const order = turned[heading.getAttribute("aria-sort")] ?? heading.dataset.order;
  heading.parentElement.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", order);
  const sign = order === "ascending" ? 1 : -1;
  const byName = new Intl.Collator(undefined, { numeric: true }).compare;
  for (const group of heading.closest("table").tBodies) {
    const keyed = [...group.querySelectorAll(".row")].map((row) => {
      const cell = row.cells[heading.cellIndex];
      return { row, key: cell.dataset.value ?? cell.textContent };
    });
    keyed.sort((a, b) => !a.key - !b.key || sign * (a.key - b.key || byName(a.key, b.key)));
    keyed.forEach(({ row }) => group.append(row));
  }
}

// show(scene) draws the chosen row, whose name is the scene's `subject`.
function openList({ table }, show) {
  let chosen;

  async function choose(row) {
    chosen?.removeAttribute("aria-current");
    (chosen = row)?.setAttribute("aria-current", "true");
    setBusy(true);
    const parts = row?.dataset.scene && await Promise.all([row.parentElement, row].map(({ dataset }) => unpack(dataset.scene)));
    if (row !== chosen) return;
    document.querySelectorAll(".drawn").forEach((part) => (part.hidden = !parts));
    byId("not-drawn").hidden = !row || Boolean(parts);
    if (parts) {
      const scene = Object.assign({}, ...parts);
      // This markup comes from the same writers as the page's own, with users' text escaped.
      for (const slot of ["facts", "details"]) byId(slot).innerHTML = scene[slot];
      show({ ...scene, group: row.parentElement, subject: row.cells[0].textContent, files: [...(scene.files ?? []), table] });
    } else {
      stage.offer([table]);
    }
    setBusy(false);
  }

  byId("list").addEventListener("click", ({ target }) => {
    const [heading, row] = [target.closest("[data-order]"), target.closest(".row")];
    if (heading) sortBy(heading);
    if (heading && chosen) reveal(chosen, byId("list"), heading.offsetHeight);
    if (row) (row.querySelector("button").focus(), choose(row));
  });
  oneTabStop(byId("list"), ".row button", (button) => choose(button?.closest(".row")));
  return choose(document.querySelector(".row"));
}
