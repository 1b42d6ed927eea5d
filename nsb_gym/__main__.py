"""`python -m nsb_gym` is the `nsb-gym` command."""

from nsb_gym.cli import main

if __name__ == "__main__":
    main()
