"""Pricing the blocks: shards, the simplex, HiGHS, and the atoms that they find."""
