"""The search for the zeros of one function, or of a batch of them.

Start with `find_zeros`, which picks a driver: `interval` for one real variable, `systems` for the
rest. `rounding_noise` decides what a zero is, `unseen` how many were missed, and `trace` logs what
became of each candidate.
"""
