"""Exact bootstrap distributions, and the planner that picks a route to each."""
