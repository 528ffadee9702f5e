"""The smoother's passes: `forward` records each cycle, `backward` smooths them, `apply` corrects samples."""
