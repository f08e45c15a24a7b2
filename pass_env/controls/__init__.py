"""Ways of controlling the antennas other than the raw action. Each maps to and from PASS-v0's spaces."""
