"""The model file: its text to a specification with located errors, and back."""
