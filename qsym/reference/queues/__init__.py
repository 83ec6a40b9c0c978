"""Single queues: by a Markov chain or by Lindley's recursion if possible, or else by simulation."""
