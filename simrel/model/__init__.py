"""What a user describes, and the checked form of it that the other packages read."""
