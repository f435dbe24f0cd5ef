"""Input, checked once: networks, demand and classes."""
