"""The benchmark: `rows` says what is measured, and `measures` how."""
