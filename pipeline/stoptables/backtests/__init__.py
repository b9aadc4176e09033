"""Walking forward through a problem's own data, to see whether its policy earns what it promises."""
