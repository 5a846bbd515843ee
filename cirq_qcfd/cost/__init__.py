"""A step's system as weighted terms, each of which gives its Hadamard-test circuit."""
