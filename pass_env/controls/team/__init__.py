"""The team control: each antenna is an agent, and all of them share one policy."""
