"""`python -m cirq_noisy_ae` is the `noisy-ae` command."""

from cirq_noisy_ae.cli.main import main

if __name__ == "__main__":
    main()
