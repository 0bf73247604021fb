"""`python -m tests.real_data FOLDER` downloads the real files that the tests read."""
