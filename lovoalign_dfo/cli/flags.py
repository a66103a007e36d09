"""The flags that several commands share."""

from lovoalign_dfo.cli.parameters import argument, option

STANDARD_STREAM = "-"

INPUTS = argument("INPUTS...", "Structure files, folders, archives, lists of files or databases.")

# What to read. Every command that reads structures takes them all; `read_options` reads them.
MODEL = option("--model NUMBER", "A model other than the first.")
ASSEMBLY = option(
    "--assembly ID", "Build this biological assembly, such as 1; or models, to join the models."
)
ATOM = option("--atom NAMES", "Instead of CA or C3': CB, N,CA,C, backbone, heavy or all.")
MIN_PLDDT = option("--min-plddt PLDDT", "Leave out residues of lower confidence, as 70 or 0.7.")
MARKED = option("--marked COLUMN", "Keep only atoms with a positive bfactor or occupancy.")
FILTER_ONLY_COLLECTION = option(
    "--filter-only ROLE",
    "Apply --model, --assembly, --atom, --min-plddt and --marked to one input only: query or "
    "target.",
)

# How to align; `align_options` reads these.
MODE = option(
    "--mode MODE",
    "How residues may pair: sequential, circular, nonsequential, flexible or complex.",
    default="sequential",
)
SCORE = option(
    "--score SCORE",
    "What to maximise: tm, homology, structal, triangular, or a Python function of the distances, "
    "as module:function or file.py:function.",
    default="tm",
)
EFFORT = option(
    "--effort EFFORT", "How hard to look: fast, default or thorough.", default="default"
)
PAIRING = option(
    "--pairing RULE|FILE",
    "Fix the pairs: by index, number (author numbering) or sequence, or as in a FASTA alignment or "
    "a pair table.",
)
BOUNDS = option(
    "--bounds LIMITS",
    "Limit the motion from the input pose, as in rx=0,ry=0,tz=-2:2. Axes: rx, ry, rz in degrees "
    "and tx, ty, tz in Å. One number fixes an axis; those not named are free.",
)
NO_MOVE = option("--no-move", "Pair and score the structures where they lie.")
GAP = option("--gap COST", "The cost of opening a gap.")
D0 = option("--d0 DISTANCE", "The score's distance scale in Å; for triangular, its cutoff.")
LENGTH = option(
    "--length LENGTH",
    "Also normalise the TM-score by this length: a number, mean, shorter, longer, mobile or "
    "target.",
)

# Where to run
THREADS = option("--threads N", "How many cores to use. By default, all.")
SCHEDULER = option(
    "--scheduler ADDRESS", "Run on a Dask cluster: tcp://host:8786, or the scheduler's .json file."
)

# What to write
JSON = option("--json", "Print everything as JSON.")
HTML = option("--html FILE", "Write a page that shows the result in 3D and works offline.")
SUPERPOSED = option("--superposed DIR", "Write each whole structure here, superposed, as ID.cif.")
TABLE = option("-o --output FILE", "Write the table here, not to stdout.")
COLUMNS = option(
    "--columns NAMES",
    "The columns after the leading ones: a list, +list to add to the usual ones, or all. "
    "Usual: tm_score_mobile, tm_score_target, rmsd, n_aligned, sequence_identity, "
    "length_mobile, length_target. Others: transform, pairs, aligned_mobile, aligned_target, "
    "score_value, rmsd_refit, n_identical, gdt_ts, gdt_ha, lddt (of the aligned pairs alone; see "
    "compare), tm_score_chosen, cut_point, bodies, chain_mapping. A search ends with query_start, "
    "query_end, target_start, target_end, query_coverage and target_coverage.",
)
