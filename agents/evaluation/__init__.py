"""What `comparison`, `benchmark` and `studies` share: who plays, the statistics, the tables, and animation."""
