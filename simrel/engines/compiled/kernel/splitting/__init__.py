"""The kernel that splits histories. It is compiled apart from the main one, and only when it is needed."""
