"""The claims of each method. Each module has `check(design) -> Verification`."""
