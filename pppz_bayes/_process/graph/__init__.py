"""The user's function as a PyTensor graph, and what its structure reveals. Start with `traced`."""
