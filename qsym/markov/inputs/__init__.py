"""The ways to give a chain, and the checks that its entries must pass."""
