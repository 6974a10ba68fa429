"""The step method for an unobserved pattern. Start with `birth_death`."""
