"""The methods that derive a queue's measures, a package for each."""
