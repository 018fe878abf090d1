//! What --trace-shaders must leave as it was.
