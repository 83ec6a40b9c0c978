"""A seeded sweep of random models, each evaluated by every route and by its reference solution.

The tests run a few seeds. `python -m tests.sweep` runs many.
"""
