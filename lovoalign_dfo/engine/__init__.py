"""The compiled core: poses, objectives, oracles and the solver's descent, on arrays only."""
