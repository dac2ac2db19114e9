"""A relay stands for the nodes below it: it passes the plan down, and the sum of their shares up."""
