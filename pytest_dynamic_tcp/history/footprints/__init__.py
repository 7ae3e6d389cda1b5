"""What is stored of the project's code, and of which tests execute it."""
