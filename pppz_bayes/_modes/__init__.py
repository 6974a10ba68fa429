"""The modes of a PyMC model, and sampling that visits them all.

Start with `find_modes`, which runs the steps in `finder` on the density in `target`. `search`
climbs from many starts, `peaks` says what kind of maximum each climb has reached, and `mass`
weighs them. `errors` gives their standard errors. `profile` and `sampling` build on the maxima.
"""
