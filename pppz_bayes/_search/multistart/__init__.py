"""The multistart that zeros in a box, extrema and modes share.

Start with `rounds`, the loop. It is given a local search, which enters what it reaches in
`found_points`, through `deduplicate` where equal points are hard to recognise.
"""
