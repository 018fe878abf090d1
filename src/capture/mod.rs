//! The agent: it runs the program, watches its journals and writes the dumps.
