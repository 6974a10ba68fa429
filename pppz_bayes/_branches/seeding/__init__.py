"""Where the curves are first met. Start with `seeds`."""
