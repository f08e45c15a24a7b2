"""`train gnn`: imitation and then rewards, for any network on the graph control."""
