"""What each test has executed, and fingerprints of the code that it stands in."""
