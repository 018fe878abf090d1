//! on_dump
