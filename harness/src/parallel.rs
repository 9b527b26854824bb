//! Sharing a list of jobs among threads.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::{iter, panic, thread};

use anyhow::Result;

/// Does `job` for each item on up to `lanes` threads. The results are in the order of the items.
/// After an error no new job starts.
pub(crate) fn in_parallel<T: Sync, R: Send>(
    lanes: usize,
    items: &[T],
    job: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let next = AtomicUsize::new(0);
    let lane = || -> Result<Vec<(usize, R)>> {
        let indices = iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
            .take_while(|&index| index < items.len());
        let done = indices.map(|index| Ok((index, job(&items[index])?))).collect::<Result<_>>();
        done.inspect_err(|_| next.store(items.len(), Ordering::Relaxed))
    };
    let mut results: Vec<(usize, R)> = thread::scope(|scope| {
        let threads: Vec<_> = (0..lanes.min(items.len())).map(|_| scope.spawn(lane)).collect();
        let joined = threads
            .into_iter()
            .map(|thread| thread.join().unwrap_or_else(|payload| panic::resume_unwind(payload)));
        joined.collect::<Result<Vec<_>>>().map(|lanes| lanes.into_iter().flatten().collect())
    })?;
    results.sort_by_key(|&(index, _)| index);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}
