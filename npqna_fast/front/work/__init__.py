"""What a context is made of: the budget, the workers' tasks, known points and the checkpoint."""
