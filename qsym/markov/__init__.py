"""Markov chains in discrete and continuous time, and birth–death processes."""

PUBLIC = ()
