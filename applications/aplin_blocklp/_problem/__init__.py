"""What the engine sees: pricing with its certificate, steps, multipliers and state."""
