"""The sensors' errors: learning them while running, and giving them back as settings and in words."""
