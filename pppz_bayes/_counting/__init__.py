"""How many zeros there are, and settings for the paper's algorithm.

Start with `posterior`, which reads a search's hits; `count_model` is the same in PyMC. `kac` is an
independent estimate, and `tuning` chooses K, Q and N.
"""
