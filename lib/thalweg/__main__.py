"""``python -m thalweg`` is the command ``thalweg``."""

from thalweg.files.launch import main

if __name__ == "__main__":
    main()
