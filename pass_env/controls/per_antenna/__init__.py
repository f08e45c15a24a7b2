"""`PASSPerAntenna-v0`: a frame is drafted one antenna at a time, and then served."""
