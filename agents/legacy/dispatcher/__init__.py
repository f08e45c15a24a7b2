"""Our agent for queues: one small network, shared by all pairs of an antenna and a user, picks each antenna's move."""
