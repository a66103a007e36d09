"""The derivative-free trust-region method for Low Order-Value Optimization."""
