"""Following curves of zeros, and what happens along them. Start with `continuation`."""
