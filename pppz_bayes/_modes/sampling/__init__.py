"""Sampling that visits every mode. Start with `sample_multimodal`."""
