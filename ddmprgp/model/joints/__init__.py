"""What joins nodes to each other or to the ground by linear equations."""
