"""Queueing networks, as a Markov chain on the numbers of jobs at the stations."""
