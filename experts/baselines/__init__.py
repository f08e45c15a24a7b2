"""What the field compares against: fixed antennas, simple searches, a hand rule, an array and a lower bound."""
