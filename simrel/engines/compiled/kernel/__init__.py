"""The rules of docs/rules.md over flat records. Importing a module here compiles it: see ``entry``."""
