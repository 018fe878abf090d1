@group(0) @binding(0) var<storage, read_write> pool: array<u32>;

fn spawn(slot: u32, value: u32) {
    let mixed = value * 747796405u + slot;
    pool[slot + 1u] = mixed; // indexed store
}

@compute @workgroup_size(64)
fn main(@builtin(global_invocation_id) thread: vec3<u32>) {
    for (var j = 0u; j < pool[0]; j++) { // open loop
        spawn(thread.x, j);
    }
}
