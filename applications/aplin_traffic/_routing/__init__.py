"""Paths: how they are stored, and how shortest ones are found."""
