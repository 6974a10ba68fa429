"""The modes of a PyMC model, and sampling that visits them all.

Start with `find_modes`, which runs the steps in `finder` on a `problem`. In `search`, the end of a
climb is refined by `polish`, named by `classify`, and its name put to the test by `confirm`.
`masses` weighs the modes. `sample_multimodal` alternates NUTS with the step in `jump`.
"""
