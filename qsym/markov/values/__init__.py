"""A chain's results as SymPy objects, with a closed form if it is short, and always a value."""
