// The fitted frames of an ensemble, whose places are the residues or atoms that all of them have.

const RMSF_LIMITS = [0.5, 1, 2, 4]; // Å, between the colours of palette.bands
const CORE_LIMITS = [0.9, 0.7, 0.5, 0.3]; // shares of the frames
const CORE_FREQUENCY = 0.5; // for a residue to be in focus, as for the report to list it

const byRmsf = bandScale("rmsf", { limits: RMSF_LIMITS, absent: null });
const byCore = bandScale("frequency", { limits: CORE_LIMITS, unit: "", absent: null });

function showFrames(scene) {
  const [{ names, sequence, atoms }] = scene.members;
  scene.members.forEach((frame) => (frame.columns = [...names.keys()]));
  const describe = ({ index, name, rmsf, frequency }) => ({
    label: `${sequence[index]} ${name}`,
    text: `${name} (${[sequence[index], atoms[index]].join(" ").trim()}): RMSF ${rmsf.toFixed(2)} Å, core frequency ${frequency.toFixed(3)}`,
  });
  new Members(scene, {
    places: names.map((name, index) => ({ name, rmsf: scene.rmsf[index], frequency: scene.coreFrequency[index] })),
    describe,
    schemes: {
      RMSF: schemeOf(byRmsf),
      Core: { ...schemeOf(byCore), plot: { ...byCore, title: "Core frequency along the chain" } },
      Frame: byMember,
    },
    plot: { ...byRmsf, title: "RMSF along the chain" },
    isMatched: ({ place }) => place.frequency >= CORE_FREQUENCY,
  });
}

byId("focus-choice").lastChild.textContent = "Focus on the core";
openPage(showFrames);
