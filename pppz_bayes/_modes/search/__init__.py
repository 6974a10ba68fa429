"""Climbs from many starts, and what they may have missed. Start with `search`."""
