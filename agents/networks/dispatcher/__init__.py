"""The reader of dispatcher checkpoints, for queues.

One network of 18 000 weights, shared by all pairs of an antenna and a user, picks each antenna's move: none, or a half
or a whole reach either way.
"""
