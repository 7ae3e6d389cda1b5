"""What is kept beside the runs, as JSON. A note that cannot be read is made anew."""
