"""Our agent for queues: one small network, shared by all pairs of an antenna and a user, picks each antenna's move.

It has 18 000 weights. The moves are none, or a half or a whole reach either way. Of several antennas on a waveguide,
the one with the longest queue in sight radiates.
"""
