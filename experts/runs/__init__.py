"""What stored runs are made of: episodes, their identities, and the folders that hold them."""
