"""The reader of traveller checkpoints: one network, shared by all pairs of a user and an antenna, moves antennas."""
