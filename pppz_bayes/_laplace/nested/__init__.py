"""The nested approximation behind `sample_laplace`. Start with `nested`."""
