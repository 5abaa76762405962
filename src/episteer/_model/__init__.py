"""The immutable model and the vocabulary that every other floor shares."""
