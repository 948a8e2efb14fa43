"""The `noisy-ae` command: options in, text out."""
