"""Make editions: import ESA's XCA files, and release the built-in ones."""
