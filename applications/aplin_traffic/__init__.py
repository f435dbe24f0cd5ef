"""Traffic equilibrium with fixed or elastic demand."""
