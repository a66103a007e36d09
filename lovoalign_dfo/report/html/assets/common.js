// What all the pages' scripts use: their data, elements, keys, colours and legends.

const byId = (id) => document.getElementById(id);

// Children that are strings become text, never markup.
function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

// Undoes `packed` in frame.py.
function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"))).json();
}

const setBusy = (isBusy) => document.querySelector("main").setAttribute("aria-busy", isBusy);

async function openPage(show) {
  for (const name of ["mobile", "target"]) document.body.style.setProperty(`--${name}`, palette[name]);
  palette.bands.forEach((colour, band) => document.body.style.setProperty(`--band${band}`, colour));
  await show(await unpack(byId("data").textContent));
  setBusy(false);
}

// `actions` has a function for each key. The browser keeps its own shortcuts.
function onKeys(element, actions) {
  element.addEventListener("keydown", (event) => {
    if (!actions[event.key] || event.ctrlKey || event.altKey || event.metaKey) return;
    event.preventDefault();
    actions[event.key](event);
  });
}

// Keys that step through places 0 to count() - 1: by one, by ten with Shift, or to either end.
function stepKeys([back, forward], place, count, goTo) {
  const go = (index) => goTo(Math.min(Math.max(index, 0), count() - 1));
  return {
    [back]: ({ shiftKey }) => go(place() - (shiftKey ? 10 : 1)),
    [forward]: ({ shiftKey }) => go(place() + (shiftKey ? 10 : 1)),
    Home: () => go(0),
    End: () => go(Infinity),
  };
}

// Makes a long column of controls one stop for Tab. The arrows go on from the last one used.
function oneTabStop(element, selector, onArrive) {
  const controls = () => [...element.querySelectorAll(selector)];
  const stopAt = (chosen) => controls().forEach((control) => (control.tabIndex = control === chosen ? 0 : -1));
  stopAt(controls()[0]);
  element.addEventListener("focusin", ({ target }) => target.matches(selector) && stopAt(target));
  const place = () => controls().findIndex(({ tabIndex }) => tabIndex === 0);
  onKeys(element, stepKeys(["ArrowUp", "ArrowDown"], place, () => controls().length, (index) => {
    controls()[index]?.focus();
    onArrive?.(controls()[index]);
  }));
}

// Scrolls a box, but not the page, until an element in it shows below any heading of that height.
function reveal(element, box, heading = 0) {
  const [inner, outer] = [element, box].map((each) => each.getBoundingClientRect());
  box.scrollTop += Math.min(inner.top - outer.top - heading, Math.max(inner.bottom - outer.bottom + 4, 0));
}

const groupColour = (group) => palette.groups[group % palette.groups.length] ?? palette.unpaired;

// Colours places by the band that one of their measures is in. The limits between the bands may
// rise or fall. `absent` is the name and the colour of a place that lacks the measure, if one can.
function bandScale(measure, { limits = palette.limits, unit = " Å", absent = ["unpaired", palette.unpaired] } = {}) {
  const isPast = (value) => (limit) => (limits[0] < limits[1] ? value >= limit : value < limit);
  const bandOf = ({ [measure]: value }) => (Number.isFinite(value) ? limits.filter(isPast(value)).length : undefined);
  const legend = palette.bands.map((colour, band) => {
    const ends = limits.slice(Math.max(band - 1, 0), band + 1).sort((a, b) => a - b);
    const open = ends[0] === Math.min(...limits) ? "under" : "over";
    return [(ends.length > 1 ? ends.join("–") : `${open} ${ends[0]}`) + unit, colour];
  });
  if (absent) legend.push(absent);
  return { measure, unit, legend, bandOf, colourOf: (place) => palette.bands[bandOf(place)] ?? absent[1] };
}

// A scheme colours residues. This one gives each the colour of its place on a scale.
const schemeOf = ({ colourOf, legend }) => ({ colourOf: ({ place }) => colourOf(place), legend });

// A legend is a list of [name, colour].
function showLegend(element, legend) {
  element.replaceChildren(...legend.map(([name, colour]) =>
    make("span", {}, make("i", { style: `background: ${colour}` }), name)));
}
