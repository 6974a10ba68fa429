"""The kinds of function that can be searched across draws. Start with `curves`."""
