"""The jobs that users ask for: simulate, exact, check, sweep, solve and trace."""
