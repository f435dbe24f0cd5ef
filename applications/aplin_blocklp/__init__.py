"""Block-angular linear programs by penalty decomposition."""
