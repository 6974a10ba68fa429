"""Zeros along a parameter, and the places where their number or stability changes.

Start with `survey`, which finds starts, follows them and checks the outcome. `family` is the user's
function, and `equations` is the same in the unit box of a `chart`. `continuation` follows curves as
`segments`, `junctions` says what happens where they end, and `bifurcations` locates the rest. All
work on a batch of problems at once, so that `across_draws` can pass them the draws of a model. It
uses the `quick` survey where the full one vouches for that.
"""
