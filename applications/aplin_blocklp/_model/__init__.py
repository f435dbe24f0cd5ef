"""The model as users give it: checked arrays, and blocks that are given or detected."""
