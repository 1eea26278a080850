"""Binary decision diagrams: of a condition, and of its minimal cut sets."""
