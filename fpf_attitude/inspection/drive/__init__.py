"""What a recording of ordinary driving shows of the vehicle."""
