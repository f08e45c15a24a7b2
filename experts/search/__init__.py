"""`search`: coordinate search over positions and the split, compiled or by calls of a black box."""
