"""Flight logs: readers of each format, and the cleaning that they share. No TensorFlow."""
