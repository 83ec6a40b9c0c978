"""Distributions, each defined by how it is drawn and by its probabilities or phases."""
