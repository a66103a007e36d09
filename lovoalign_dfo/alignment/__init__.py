"""Alignment as a LOVO problem: motions, scores, pairing rules and the funnel."""
