"""Our checkpoints, and the compiled policies that run them."""
