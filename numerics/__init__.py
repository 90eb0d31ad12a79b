"""What all the maths shares: the kernel decorator, the angle wrap and the physical constants."""
