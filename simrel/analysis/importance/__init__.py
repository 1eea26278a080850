"""The importance function that steers splitting, from a rough model of independent units."""
