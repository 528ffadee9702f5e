"""What the kernels stand on: compilation, named state, small vectors and matrices."""
