"""The mathematics of each process, apart from its place in PyMC. Start with `law`."""
