"""The integral of an intensity over the window. Start with `rule`."""
