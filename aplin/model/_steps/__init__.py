"""A block's step: its direction and its length."""
