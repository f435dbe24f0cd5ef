"""What the engine sees: the point, pricing, and the blocks with their steps."""
