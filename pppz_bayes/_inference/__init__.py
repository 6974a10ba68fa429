"""Models and samplers built on the search and the point processes."""
