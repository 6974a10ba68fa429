"""What a window's axes mean, and which columns hold them. Start with `frame`."""
