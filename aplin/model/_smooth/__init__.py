"""The smooth term f: built in and compiled, or the user's functions."""
