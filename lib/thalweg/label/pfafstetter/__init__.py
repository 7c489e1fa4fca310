"""Pfafstetter codes (Arge, Danner, Haverkort and Zeh 2006)."""
