"""Pictures of policies and their figures."""
