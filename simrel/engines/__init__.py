"""The two engines, and the plan and random streams that they share."""
