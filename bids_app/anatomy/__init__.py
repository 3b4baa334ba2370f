"""Places contacts and scalp electrodes in template space, and labels them."""
