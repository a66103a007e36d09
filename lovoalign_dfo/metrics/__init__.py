"""The field's measures of a superposition or of a model: TM-score, GDT, lDDT, DockQ and RMSD."""
