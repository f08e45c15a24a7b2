"""From a channel to beams."""
