"""Our agent for travel: one small network, shared by all pairs of a user and an antenna, says where antennas go."""
