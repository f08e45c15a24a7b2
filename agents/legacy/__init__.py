"""Networks and trainers for one task each. They play and train as released; `gnn` is their successor."""
