"""Ordered maps over work that can be split: on threads, on processes or on a cluster."""
