"""The expression language: from text to checked terms, and arithmetic on those."""
