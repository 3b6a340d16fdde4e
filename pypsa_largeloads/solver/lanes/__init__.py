"""An interior-point method that solves eight days at once, one in each lane of a SIMD vector."""
