"""Zeros in several real dimensions: systems, complex functions, and one equation in a box.

Start with `search`, a multistart of Newton's method. `analytic` ends it early for one analytic
function, by the `argument_principle`.
"""
