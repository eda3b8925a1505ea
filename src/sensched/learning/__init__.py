"""Training. The only package that imports torch or Lightning."""
