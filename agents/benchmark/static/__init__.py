"""The static suite: frozen drops of the problems that papers study, each with a best-known solution."""
