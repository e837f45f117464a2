"""What a feed stores, and how much memory that takes."""
