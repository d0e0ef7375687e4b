"""What a model library's analysis is given, and what it gives back."""
