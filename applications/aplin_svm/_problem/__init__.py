"""What the engine sees: the dual problem, its steps and its pricing."""
