//! Quantities as people read them.

/// A size such as `1 MiB`, `1.5 KiB` or `12 bytes`.
pub fn bytes(size: u64) -> String {
    let units = [(1 << 40, "TiB"), (1 << 30, "GiB"), (1 << 20, "MiB"), (1 << 10, "KiB")];
    match units.into_iter().find(|&(unit, _)| size >= unit) {
        Some((unit, name)) if size.is_multiple_of(unit) => format!("{} {name}", size / unit),
        Some((unit, name)) => format!("{:.1} {name}", size as f64 / unit as f64),
        None => count(size, "byte"),
    }
}

/// A length of time such as `4 ms` or `2.5 s`, whatever its sign.
pub fn duration(milliseconds: f64) -> String {
    match milliseconds.abs() {
        ms if ms < 0.001 => "under 1 µs".into(),
        ms if ms < 1.0 => format!("{:.0} µs", ms * 1e3),
        ms if ms < 1e3 => format!("{ms:.0} ms"),
        ms if ms < 120e3 => format!("{:.1} s", ms / 1e3),
        ms => format!("{:.0} min", ms / 60e3),
    }
}

/// The same for a dump's own unit.
pub fn nanoseconds(nanoseconds: u64) -> String {
    duration(nanoseconds as f64 / 1e6)
}

/// A number with a noun whose plural ends in `s`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A program's or an engine's version. Each chooses its encoding, but a large number is nearly always Vulkan's.
pub fn version(number: u32) -> String {
    match number {
        ..0x1000 => number.to_string(),
        _ => format!("{}.{}.{}", number >> 22, number >> 12 & 0x3ff, number & 0xfff),
    }
}

/// Such as `invocation (3, 0, 0)`.
pub fn invocation([x, y, z]: [u32; 3]) -> String {
    format!("invocation ({x}, {y}, {z})")
}

/// Such as `meshes[700] (set 0, binding 2)`, or `set 0, binding 2, element 700` with no name.
pub fn binding(name: Option<&str>, set: u32, binding: u32, element: Option<u32>) -> String {
    let numbers = format!("set {set}, binding {binding}");
    match (name, element) {
        (Some(name), Some(element)) => format!("{name}[{element}] ({numbers})"),
        (Some(name), None) => format!("{name} ({numbers})"),
        (None, Some(element)) => format!("{numbers}, element {element}"),
        (None, None) => numbers,
    }
}
