"""What users put in an intensity: a `covariate`, or a Gaussian `field`."""
