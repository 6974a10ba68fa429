"""What a fitted point process predicts, and the checks of it against the data.

Start with `prediction`, whose `Fit` joins a process to its draws. `intensity` predicts, `envelope`
and `tiles` criticise, and `check` tests the integral in the likelihood.
"""
