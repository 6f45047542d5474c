"""From finished blocks to a granule's products, and what is known of their input. Start with products.py."""
