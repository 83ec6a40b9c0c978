"""Exact algebra and arbitrary-precision evaluation. This layer knows nothing about queues."""
