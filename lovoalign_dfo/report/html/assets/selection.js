// The one selection of a page, which its 3D view, plot, alignment and tables all set and show.
//
// A place is a position along the chain, with the `residues` that the structures have there: a
// pair, or a column of an alignment. One that is in the plot has its `index` there, and a `name`.
// A part is what a row of a table stands for, such as a domain or a ligand: see Part in frame.py.

const contains = ({ ranges }, { index }) => ranges.some(([start, stop]) => start <= index && index < stop);

class Selection {
  // `picked` stays until another pick or Escape. `pointed` is the place under the mouse.
  constructor() {
    Object.assign(this, { places: [], listeners: [] });
    onKeys(document, { Escape: () => this.pick() });
    byId("clear").addEventListener("click", () => this.pick());
    document.addEventListener("click", ({ target }) => {
      const part = target.closest("[data-part]")?.dataset.part;
      if (!part) return;
      this.pickPart(JSON.parse(part));
      byId("viewer").scrollIntoView({ block: "nearest" });
    });
  }

  // describe(place) gives its {label, text}. With `keep`, the pick passes to the same new place.
  setPlaces(places, describe, keep) {
    Object.assign(this, { places, describe, pointed: undefined, picked: keep ? places[this.picked?.index] : undefined });
  }

  // A listener gets {isNewPick, centres}; the second asks that the view be centred on the pick.
  onChange(listener) {
    this.listeners.push(listener);
  }

  pick(place, centres = false) {
    Object.assign(this, { picked: place, pointed: undefined });
    this.announce({ isNewPick: true, centres });
  }

  pickPart(part) {
    const places = this.places.filter((place) => contains(part, place));
    const residues = places.flatMap((place) => place.residues);
    this.pick(places.length === 1 ? places[0] : { ...part, residues, isPart: true }, true);
  }

  point(place) {
    if (place === this.pointed) return;
    this.pointed = place;
    this.announce({});
  }

  includes = (place) => (this.picked?.isPart ? contains(this.picked, place) : place === this.picked);
  words = (place) => (place.isPart ? { label: place.label, text: place.label } : this.describe(place));

  announce(change) {
    const shown = this.pointed ?? this.picked;
    byId("readout").textContent = shown ? this.words(shown).text : "";
    byId("clear").hidden = !this.picked;
    if (change.isNewPick) this.markRows();
    this.listeners.forEach((listener) => listener(change));
  }

  markRows() {
    for (const row of document.querySelectorAll("[data-part]")) {
      const part = JSON.parse(row.dataset.part);
      row.classList.toggle("picked", Boolean(this.picked) && (this.picked.label === part.label || contains(part, this.picked)));
    }
  }

  // Lets the reader point at, click or tap the place that placeAt(event) finds in an element.
  follow(element, placeAt) {
    element.addEventListener("pointermove", (event) => event.pointerType === "mouse" && this.point(placeAt(event)));
    element.addEventListener("pointerleave", () => this.point());
    element.addEventListener("click", (event) => placeAt(event) && this.pick(placeAt(event), true));
  }

  // Lets the keys step along the places while an element has the focus.
  stepIn(element) {
    const index = () => this.picked?.index ?? this.picked?.ranges?.[0]?.[0] ?? -1;
    onKeys(element, {
      ...stepKeys(["ArrowLeft", "ArrowRight"], index, () => this.places.length, (next) => this.pick(this.places[next])),
      Enter: () => this.pick(this.picked, true),
    });
  }
}

const selection = new Selection();
