"""The Hessian in the latent values, sparse or dense. Start with `protocol`."""
