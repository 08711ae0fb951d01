"""The read-only dashboard that `station serve` runs."""
