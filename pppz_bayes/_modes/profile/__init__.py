"""Profile likelihoods. Start with `profile`."""
