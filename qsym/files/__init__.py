"""The files that people hand in: chains, networks and claims."""
