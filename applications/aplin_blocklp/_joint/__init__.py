"""The joint step: the augmented Lagrangian over the stored atoms of all blocks."""
