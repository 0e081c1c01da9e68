"""Line-search SQP."""
