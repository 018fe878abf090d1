//! Tells the rig's fake AMD kernel driver what a real GPU would do, since it runs no shaders.
//! Every other driver ignores this. Call these only while no other thread of ours runs.

use std::env;

/// From now on a dispatch or draw of `count` never ends, after a write fault if there is an address.
pub fn arm(count: u32, fault_address: Option<u64>) {
    disarm();
    // SAFETY: no other thread of this program reads the environment at this point.
    unsafe {
        env::set_var("RIG_HANG_COUNT", count.to_string());
        if let Some(address) = fault_address {
            env::set_var("RIG_FAULT_VA", format!("{address:#x}"));
            println!("fault address {address:#x}");
        }
    }
}

pub fn disarm() {
    // SAFETY: as in `arm`.
    unsafe {
        env::remove_var("RIG_HANG_COUNT");
        env::remove_var("RIG_FAULT_VA");
    }
}
