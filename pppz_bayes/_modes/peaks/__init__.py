"""What kind of maximum a climb has reached. Start with `classify`."""
