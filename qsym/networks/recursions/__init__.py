"""The recursions of closed product-form networks, as objects that formulas can hold.

Each algorithm is written once, in `convolution`, `mva` or `approximations`. The modules
`rationals`, `balls` and `doubles` run it on their type of number. They load NumPy and Numba, so
`quantities` imports them only when a value is needed.

A solution gives the `throughput` of a class and the `stretch` factor at a station, as arrays with
an entry for each population. The class after the last is a job from outside, which finds the time
averages, as does a job of an empty class.
"""
