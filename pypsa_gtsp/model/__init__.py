"""The market rules in linopy, one file a kind, and the model's matrix form."""
