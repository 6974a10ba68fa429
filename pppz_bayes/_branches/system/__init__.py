"""The user's function of a state and a parameter, as equations. Start with `family`."""
