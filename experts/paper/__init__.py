"""The source paper's two algorithms, ADMM and BCD, and the convex steps that they share."""
