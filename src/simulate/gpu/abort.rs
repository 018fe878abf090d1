//! What an aborting shader leaves behind.

/// Pairs of a 64-bit size and a payload, each pair aligned to 8 bytes. A payload is a terminated format
/// and then its arguments in scalar layout.
pub fn messages() -> Vec<u8> {
    let first = payload(
        "Simulated by vkfault: index %u is outside %d items",
        &[&4242_u32.to_ne_bytes(), &4096_i32.to_ne_bytes()],
    );
    let second = payload("weight %f at 0x%lx", &[&0.5_f32.to_ne_bytes(), &0x1_0000_2000_u64.to_ne_bytes()]);
    let mut data = Vec::new();
    for payload in [first, second] {
        append_aligned(&mut data, &(payload.len() as u64).to_ne_bytes());
        data.extend(payload);
    }
    data
}

fn payload(format: &str, scalars: &[&[u8]]) -> Vec<u8> {
    let mut payload = [format.as_bytes(), &[0]].concat();
    scalars.iter().for_each(|scalar| append_aligned(&mut payload, scalar));
    payload
}

fn append_aligned(data: &mut Vec<u8>, scalar: &[u8]) {
    data.resize(data.len().next_multiple_of(scalar.len()), 0);
    data.extend(scalar);
}
