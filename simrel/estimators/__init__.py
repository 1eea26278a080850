"""From tallies to estimates and intervals."""
