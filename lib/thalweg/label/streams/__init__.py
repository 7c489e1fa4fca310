"""The river network: its links, their orders and their lines."""
