"""Cluster processes, given their parents. Start with `law`, and then `kernel`."""
