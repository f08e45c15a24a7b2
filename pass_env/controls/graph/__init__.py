"""`control="graph"`: any scenario as a set of users, antennas and their pairs, so that one network fits them all."""
