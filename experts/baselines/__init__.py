"""What the field compares against: fixed antennas, simple searches, a conventional array and a lower bound."""
