"""What is wrong with recordings, their array or their labels, and the array that they imply."""
