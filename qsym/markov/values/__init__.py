"""A chain's results as SymPy objects, which always have a value, and if short a closed form."""
