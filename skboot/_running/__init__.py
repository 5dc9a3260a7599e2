"""Runs the user's code: calls it, reads what it returns, spreads it over workers, watches it."""
