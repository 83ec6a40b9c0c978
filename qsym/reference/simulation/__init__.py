"""Seeded simulation of a single queue, with confidence intervals for correlated output."""
