"""The value of a policy that is given, and need not be optimal."""
