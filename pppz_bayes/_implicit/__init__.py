"""Zeros inside a model.

Start with `zeros_of`. Its Op, in `op`, runs a deterministic search (`line` or `box`) in compiled
code, and has the implicit function theorem as its gradient. `check` audits it with the full search.
"""
