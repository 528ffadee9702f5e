"""What is wrong with the data: monitors that watch the stream, and the findings written from their tally."""
