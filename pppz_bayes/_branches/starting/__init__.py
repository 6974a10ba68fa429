"""Where the curves are first met. Begin with `starts`."""
