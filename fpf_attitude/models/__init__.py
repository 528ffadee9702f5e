"""Models: what the sensors say about the state. None of them knows which filter runs it."""
