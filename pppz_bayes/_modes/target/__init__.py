"""The density to be maximised, and its coordinates. Start with `problem`."""
