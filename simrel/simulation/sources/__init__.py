"""Sets of independent runs, each of which serves some quantities. ``choice`` picks them for a model."""
