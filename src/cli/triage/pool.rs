//! Work on all cores, with its results in order and in bounded memory.

use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, mpsc};
use std::thread;

/// How many items each core may be ahead of the oldest result that is not yet taken.
const LEAD: usize = 32;

/// Each core has a `Local` of its own for `work`.
pub fn map_in_order<T, Local: Default, R: Send>(
    items: impl Iterator<Item = T> + Send,
    work: impl Fn(&mut Local, T) -> R + Sync,
    mut take: impl FnMut(R) -> ControlFlow<()>,
) {
    let cores = thread::available_parallelism().map_or(1, usize::from);
    // A worker queues the channel for an item's result while it holds the items, so the queue is in their order.
    let (queue, queued) = mpsc::sync_channel(cores * LEAD);
    let source = Arc::new(Mutex::new((items.fuse(), queue)));
    thread::scope(|scope| {
        for source in vec![source; cores] {
            let next = move || {
                let (items, queue) = &mut *source.lock().ok()?;
                let (item, (sender, receiver)) = (items.next()?, mpsc::sync_channel(1));
                queue.send(receiver).ok().map(|()| (item, sender))
            };
            let work = &work;
            scope.spawn(move || {
                let mut local = Local::default();
                while let Some((item, sender)) = next() {
                    let _ = sender.send(work(&mut local, item));
                }
            });
        }
        // Dropping the queue stops the workers.
        let _ = queued.into_iter().filter_map(|result| result.recv().ok()).try_for_each(&mut take);
    });
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    #[test]
    fn results_come_in_order_and_breaking_off_stops_an_endless_source() {
        let (started, mut taken) = (AtomicUsize::new(0), 0);
        let furthest_ahead = thread::available_parallelism().unwrap().get() * LEAD + 1;
        let work = |(): &mut (), item: usize| {
            started.fetch_add(1, Relaxed);
            item
        };
        map_in_order(0.., work, |item| {
            assert_eq!(item, taken);
            taken += 1;
            if taken < 5000 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        assert!((5000..=5000 + furthest_ahead).contains(&started.into_inner()));
    }
}
