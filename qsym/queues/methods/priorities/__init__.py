"""Several Poisson classes at one server, served by priority or by a rule of the user's own."""

from qsym.queues.methods.priorities.queue import PriorityQueue, class_labels

__all__ = ["PriorityQueue", "class_labels"]
