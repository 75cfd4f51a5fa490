"""Files to the model and back."""
