"""Which runs serve which quantity, and how they grow until the measures converge."""
