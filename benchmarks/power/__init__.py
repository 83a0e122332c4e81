"""What each test can see, and how often the scan raises a false alarm."""
