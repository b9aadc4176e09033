"""The plain solver, in fractions. It shares no arithmetic with the fast one."""
