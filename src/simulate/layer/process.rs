//! What the whole process shares, and the guards that keep the layer's own trouble from the program.

use crate::os::threads;
use crate::simulate::gpu::cue::Cue;
use crate::simulate::profile::{self, Profile};
use crate::simulate::{KEEP_VARIABLE, MISSED_VARIABLE, Simulation, VARIABLE};
use std::collections::BTreeMap;
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, RwLock};

/// Runs `body`, and turns a panic into `None`.
pub fn guarded<T>(body: impl FnOnce() -> Option<T>) -> Option<T> {
    catch_unwind(AssertUnwindSafe(body)).ok().flatten()
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The live instances or devices, by dispatch key.
pub struct Registry<T>(RwLock<BTreeMap<u64, Arc<T>>>);

impl<T> Registry<T> {
    pub const fn new() -> Self {
        Self(RwLock::new(BTreeMap::new()))
    }

    pub fn insert(&self, key: u64, value: T) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).insert(key, Arc::new(value));
    }

    pub fn get(&self, key: u64) -> Option<Arc<T>> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).get(&key).cloned()
    }

    pub fn remove(&self, key: u64) -> Option<Arc<T>> {
        self.0.write().unwrap_or_else(PoisonError::into_inner).remove(&key)
    }
}

pub struct Plan {
    pub simulation: Simulation,
    pub cue: Mutex<Cue>,
    pub keeps_resources: bool,
    process_id: u32,
}

/// What this process is to simulate; `None` if it was told nothing usable.
pub fn plan() -> Option<&'static Plan> {
    static PLAN: OnceLock<Option<Plan>> = OnceLock::new();
    let read = || {
        let parsed = super::wanted().ok_or_else(|| "it is not set".to_owned()).and_then(str::parse);
        let simulation: Simulation =
            parsed.inspect_err(|why| tell(&format!("nothing is simulated: {VARIABLE}: {why}"))).ok()?;
        threads::on_exit(note_missed_cue);
        let cue = Mutex::new(Cue::new(simulation.label.clone()));
        let keeps_resources = std::env::var_os(KEEP_VARIABLE).is_some();
        Some(Plan { simulation, cue, keeps_resources, process_id: std::process::id() })
    };
    PLAN.get_or_init(read).as_ref()
}

pub fn profile() -> &'static Profile {
    plan().map_or(&profile::DEFAULT, |plan| plan.simulation.profile)
}

/// Dies as a driver with a bad pointer does, so that the program's own crash handler sees a real fault.
pub fn crash() -> ! {
    // SAFETY: the first page is never mapped, so the write changes nothing and raises SIGSEGV.
    unsafe { std::ptr::dangling_mut::<u64>().write_volatile(0) };
    std::process::abort()
}

/// Only at exit is it certain that no later device will meet the cue.
extern "C" fn note_missed_cue() {
    guarded(|| {
        // A forked child inherits the handler.
        let plan = plan().filter(|plan| plan.process_id == std::process::id())?;
        let (why, file) = (plan.cue.try_lock().ok()?.why_missed()?, std::env::var_os(MISSED_VARIABLE)?);
        // The game has labels to list, and its launcher has none.
        let says_more = std::fs::metadata(&file).map_or(true, |earlier| earlier.len() < why.len() as u64);
        says_more.then(|| std::fs::write(file, why))?.ok()
    });
}

pub fn tell(message: &str) {
    // The program may have closed the stream, and `eprintln!` would then panic.
    let _ = std::io::stderr().write_all(format!("vkfault: {message}\n").as_bytes());
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_under_a_lock_costs_only_that_call() {
        let counter = Mutex::new(1);
        let failed: Option<()> = guarded(|| {
            let _held = lock(&counter);
            panic!("a mistake in the layer")
        });
        assert_eq!((failed, *lock(&counter)), (None, 1));
    }
}
