"""What the verbs return, in the user's units, and its files."""
