"""Birth–death processes: any rates, one method.

The cut equations make each probability a product of rates, and every measure is then a quotient of
two sums of these products. In the order of a textbook's chapter:

1. `rates` and `process`: the model, its recurrent states, and when it is stable.
2. `equations`: Kolmogorov's equations, the balance equations and the cut equations.
3. `stationary`: their solution in product form, and its normalisation.
4. `measures` and `counts`: the means and probabilities, and the number in the system.
5. `waits` and `impatience`: the waiting and sojourn times, without and with abandonment.
6. `busy`: the busy period.

`sums` carries out the sums, `results` wraps them as Formulas, and `model` is the public class.
"""
