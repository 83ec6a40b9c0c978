"""Exact tools that know no queues."""
