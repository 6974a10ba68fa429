"""The modes of a PyMC model, and sampling that visits them all.

Start with `find_modes`, then `search`. The end of a climb is refined by `polish` and named by
`classify`. `sample_multimodal` alternates NUTS with the step in `jump`.
"""
