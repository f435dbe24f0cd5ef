"""The sets Xᵢ, as the user states them."""
