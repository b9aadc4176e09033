"""What is answered: the tables' columns, policies, solutions and decisions."""
