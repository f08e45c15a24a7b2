"""A batch of episodes, with no Gymnasium in it."""
