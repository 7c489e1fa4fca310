"""All that depends on the operating system. What is only for speed has a fallback."""
