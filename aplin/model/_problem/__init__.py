"""The model as the engine sees it."""
