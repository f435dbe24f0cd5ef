"""The equilibrium: its tables, files and pictures."""
