"""What each module does, from sources to sinks, with or without GRASS."""
