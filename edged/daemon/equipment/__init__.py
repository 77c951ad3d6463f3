"""Binding the site file's devices, reading them and commanding them."""
