"""What the field compares against: fixed antennas, element-wise search, a particle swarm and a conventional array."""
