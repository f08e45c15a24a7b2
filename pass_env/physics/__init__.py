"""Compiled physics, shared by the environments and the experts. It knows nothing of Gymnasium."""
