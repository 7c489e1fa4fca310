"""A file for each module. Its job is the class of the same name; nothing else lists them."""

import os

NAMES = tuple(
    name.removesuffix(".py")
    for name in sorted(os.listdir(os.path.dirname(__file__)))
    if name.endswith(".py") and name[0].isalpha()
)
