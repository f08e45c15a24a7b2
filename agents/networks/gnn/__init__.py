"""One small network over the graph control's pairs, for every task."""
