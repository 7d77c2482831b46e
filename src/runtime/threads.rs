//! The one owner of parallelism: a private pool, and a fold whose bits do not depend on it.
//!
//! Work is cut into tasks by its shape alone, and their results are added in task order. The
//! calling thread works too, and is the only one that runs the caller's callbacks.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError, mpsc};
use std::time::{Duration, Instant};

use arc_swap::ArcSwapOption;
use rayon::{ThreadPool, ThreadPoolBuilder};

use super::progress::{Listener, Monitor, cancelled};
use super::{memory, simd, system};
use crate::error::{Error, Result};
use crate::tuning::Tuning;

/// The name of the pool's threads.
pub(crate) const WORKER_NAME: &str = "kronreg";
/// More threads than any machine has cores would only use up memory.
const MAX_THREADS: usize = 256;
/// Below this many operations, waking a thread costs more than it saves.
const PARALLEL_WORK: f64 = 1e6;
/// An idle thread stays awake for this long, which is longer than the serial work between two folds.
const SPIN: Duration = Duration::from_micros(500);
/// Tasks take a thread each if that leaves the threads idle for less than a fifth of the time, or if each has fewer
/// operations than this, which are too few to share.
const UNEVEN: f64 = 1.25;
const SHORT_TASK: f64 = 1e8;
/// Tasks of more operations than this in all would keep the listener waiting: some tens of milliseconds.
const LONG_WORK: f64 = 1e9;
/// While it waits for such tasks, the calling thread gives the listener its chance this often.
const WATCH_INTERVAL: Duration = Duration::from_millis(10);
/// That of a main thread on Linux, which OpenBLAS assumes.
const STACK_BYTES: usize = 8 << 20;

/// The number of threads that a call uses by default.
pub(crate) fn all_threads() -> usize {
    static COUNT: OnceLock<usize> = OnceLock::new();
    *COUNT.get_or_init(|| std::thread::available_parallelism().map_or(1, usize::from))
}

/// The threads, the progress listener and the tuning of one call.
pub(crate) struct Context {
    threads: usize,
    monitor: Option<Monitor>,
    /// Within a task of [`Context::side_by_side`]: set once the call has been cancelled.
    is_cancelled: Option<Arc<AtomicBool>>,
    pub tuning: &'static Tuning,
}

impl Context {
    pub fn new(
        threads: Option<usize>,
        listener: Option<Listener>,
        tuning: &'static Tuning,
    ) -> Self {
        let threads = threads.unwrap_or_else(all_threads).min(MAX_THREADS);
        Self { threads, monitor: listener.map(Monitor::new), is_cancelled: None, tuning }
    }

    /// For small work inside a task, or outside any call.
    pub fn serial() -> Self {
        Self::new(Some(1), None, &Tuning::MEASURED)
    }

    /// For a solver within a solver, whose iterations the listener should not count.
    pub fn quiet(&self) -> Self {
        Self { monitor: None, is_cancelled: None, ..*self }
    }

    /// Whether this process can still have so many bytes.
    pub fn has_memory_for(&self, bytes: f64) -> bool {
        bytes <= self.tuning.most_bytes && memory::check_available(bytes).is_ok()
    }

    /// Gives the listener its chance to cancel.
    pub fn poll(&self, fraction: f64) -> Result<()> {
        if self.is_cancelled.as_ref().is_some_and(|flag| flag.load(Relaxed)) {
            return Err(cancelled());
        }
        self.monitor.as_ref().map_or(Ok(()), |monitor| monitor.poll(fraction))
    }

    pub fn finish_iteration(&self, loss: f64) -> Result<()> {
        self.monitor.as_ref().map_or(Ok(()), |monitor| monitor.finish_iteration(loss))
    }

    /// Maps the tasks in parallel and adds their results in order. `work` is a rough count of all
    /// their operations. Of several failures, the earliest task's is returned.
    pub fn fold<I, T>(
        &self,
        work: f64,
        tasks: I,
        map: impl Fn(I::Item) -> Result<T> + Sync,
        mut add: impl FnMut(T) + Send,
    ) -> Result<()>
    where
        I: ExactSizeIterator + Send,
        T: Send,
    {
        let count = tasks.len();
        let fraction = |task: usize| task as f64 / count as f64;
        let helpers = self.threads.min(count).saturating_sub(1);
        let Some(pool) = (helpers > 0 && work >= PARALLEL_WORK).then(|| pool(helpers)).flatten()
        else {
            for (number, task) in tasks.enumerate() {
                self.poll(fraction(number))?;
                add(map(task)?);
            }
            return Ok(());
        };
        let queue = Queue::new(tasks, add, 2 * self.threads);
        let simd_place = simd::place();
        let busy = AtomicUsize::new(helpers);
        pool.threads.in_place_scope(|scope| {
            for _ in 0..helpers {
                scope.spawn(|_| {
                    simd::at_place(simd_place, || queue.work(&map, |_| Ok(())));
                    let fold = FOLDS.load(Relaxed);
                    rayon::spawn(move || spin_while(|| FOLDS.load(Relaxed) == fold));
                    busy.fetch_sub(1, Relaxed);
                });
            }
            FOLDS.fetch_add(1, Relaxed);
            queue.work(&map, |number| self.poll(fraction(number)));
            spin_while(|| busy.load(Relaxed) > 0);
        });
        queue.finish()
    }

    /// Runs tasks that write their own results.
    pub fn for_each<I: ExactSizeIterator + Send>(
        &self,
        work: f64,
        tasks: I,
        run: impl Fn(I::Item) -> Result<()> + Sync,
    ) -> Result<()> {
        self.fold(work, tasks, run, |()| ())
    }

    /// Maps tasks that are themselves made of steps, such as factorizations. Each comes with a count of its operations.
    ///
    /// Tasks of like size take a thread each, which is the quickest way. Otherwise they take all threads in turn. Either
    /// way they can be cancelled between two steps, and give the same bits.
    pub fn side_by_side<I: Send, T: Send>(
        &self,
        tasks: Vec<(f64, I)>,
        map: impl Fn(&Self, I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let work: f64 = tasks.iter().map(|task| task.0).sum();
        let longest = tasks.iter().map(|task| task.0).fold(0.0, f64::max);
        let rounds = tasks.len().div_ceil(self.threads).min((work / longest) as usize);
        let finish = (rounds as f64 * longest).min(work) * self.threads as f64;
        let is_even = finish <= UNEVEN * work || longest < SHORT_TASK;
        let tasks = tasks.into_iter().map(|task| task.1);
        if tasks.len().min(self.threads) <= 1 || work < PARALLEL_WORK || !is_even {
            return tasks.map(|task| map(self, task)).collect();
        }
        let tuning = self.tuning;
        let flag = Arc::new(AtomicBool::new(false));
        let run = |task| {
            map(&Self { threads: 1, monitor: None, is_cancelled: Some(flag.clone()), tuning }, task)
        };
        let is_watched = self.monitor.is_some() && work > LONG_WORK;
        let Some(pool) = is_watched.then(|| pool(self.threads)).flatten() else {
            let mut results = Vec::with_capacity(tasks.len());
            self.fold(work, tasks, run, |result| results.push(result))?;
            return Ok(results);
        };
        // The pool does the work, so that this thread is free for the listener.
        let mut results = Vec::with_capacity(tasks.len());
        let queue = Queue::new(tasks, |result| results.push(result), usize::MAX);
        let simd_place = simd::place();
        let mut outcome = Ok(());
        pool.threads.in_place_scope(|scope| {
            let (sender, receiver) = mpsc::channel::<()>();
            for sender in vec![sender; self.threads] {
                scope.spawn(|_| {
                    simd::at_place(simd_place, || queue.work(run, |_| Ok(())));
                    drop(sender);
                });
            }
            while outcome.is_ok()
                && receiver.recv_timeout(WATCH_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout)
            {
                outcome = self.poll(0.0);
            }
            flag.store(true, Relaxed);
        });
        outcome.and(queue.finish())?;
        Ok(results)
    }
}

/// Counts the parallel folds of the process.
static FOLDS: AtomicUsize = AtomicUsize::new(0);

/// Stays awake for a moment. Folds come in quick succession, and waking a thread can take longer
/// than a small one.
fn spin_while(waiting: impl Fn() -> bool) {
    let start = Instant::now();
    while waiting() && start.elapsed() < SPIN {
        std::thread::yield_now();
    }
}

struct Queue<I, T, A> {
    state: Mutex<QueueState<I, T, A>>,
    changed: Condvar,
    /// How many results may wait for an earlier one, which bounds their memory.
    window: usize,
}

struct QueueState<I, T, A> {
    tasks: std::iter::Enumerate<I>,
    waiting: BTreeMap<usize, Result<T>>,
    added: usize,
    add: A,
    failure: Option<Error>,
    stopped: bool,
}

impl<I: Iterator, T, A: FnMut(T)> Queue<I, T, A> {
    fn new(tasks: I, add: A, window: usize) -> Self {
        let tasks = tasks.enumerate();
        let waiting = BTreeMap::new();
        let state = QueueState { tasks, waiting, added: 0, add, failure: None, stopped: false };
        Self { state: Mutex::new(state), changed: Condvar::new(), window }
    }

    fn work(&self, map: impl Fn(I::Item) -> Result<T>, poll: impl Fn(usize) -> Result<()>) {
        let _on_panic = Release(self);
        let mut finished = None;
        while let Some((number, task)) = self.exchange(finished) {
            finished = Some((number, poll(number).and_then(|()| map(task))));
        }
    }

    /// Hands in a result and takes the next task, unless some task has failed or panicked.
    fn exchange(&self, finished: Option<(usize, Result<T>)>) -> Option<(usize, I::Item)> {
        let mut guard = self.state.lock().ok()?;
        let state = &mut *guard;
        let crowded = state.waiting.len() >= self.window;
        state.waiting.extend(finished);
        while let Some(result) = state.waiting.remove(&state.added) {
            match result {
                Ok(value) => {
                    (state.add)(value);
                    state.added += 1;
                }
                Err(error) => (state.failure, state.stopped) = (Some(error), true),
            }
        }
        if crowded {
            self.changed.notify_all();
        }
        while !guard.stopped && guard.waiting.len() >= self.window {
            guard = self.changed.wait(guard).ok()?;
        }
        if guard.stopped { None } else { guard.tasks.next() }
    }

    fn finish(self) -> Result<()> {
        self.state.into_inner().unwrap_or_else(PoisonError::into_inner).failure.map_or(Ok(()), Err)
    }
}

/// When a task panics, stops the queue and wakes those who wait for its result.
struct Release<'a, I, T, A>(&'a Queue<I, T, A>);

impl<I, T, A> Drop for Release<'_, I, T, A> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.state.lock().unwrap_or_else(PoisonError::into_inner).stopped = true;
            self.0.changed.notify_all();
        }
    }
}

struct Pool {
    threads: ThreadPool,
    process: u32,
}

/// A pool of at least `size` threads, or `None` where the system grants no threads.
fn pool(size: usize) -> Option<Arc<Pool>> {
    // No lock, because a child of `fork` could inherit it locked.
    static POOL: ArcSwapOption<Pool> = ArcSwapOption::const_empty();
    let process = system::process_id();
    match POOL.load_full() {
        // The parent's threads do not exist here, so its pool can be neither used nor dropped.
        Some(pool) if pool.process != process => std::mem::forget(pool),
        Some(pool) if pool.threads.current_num_threads() >= size => return Some(pool),
        _ => {}
    }
    system::stay_loaded();
    let builder = ThreadPoolBuilder::new().num_threads(size).stack_size(STACK_BYTES);
    let threads = builder.thread_name(|_| WORKER_NAME.into()).build().ok()?;
    let pool = Arc::new(Pool { threads, process });
    POOL.store(Some(pool.clone()));
    Some(pool)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::invalid;

    fn four_threads() -> Context {
        Context::new(Some(4), None, &Tuning::MEASURED)
    }

    fn slow_first(task: usize) {
        if task == 0 {
            std::thread::sleep(std::time::Duration::from_millis(30));
        }
    }

    #[test]
    fn results_are_added_in_task_order() {
        let mut seen = Vec::new();
        let map = |task| {
            slow_first(task);
            Ok(task)
        };
        four_threads().fold(1e9, 0..500, map, |task| seen.push(task)).unwrap();
        assert_eq!(seen, (0..500).collect::<Vec<_>>());
    }

    #[test]
    fn the_earliest_failure_is_returned() {
        let fail = |task| {
            slow_first(task);
            Err(invalid!("task {task}"))
        };
        assert_eq!(four_threads().for_each(1e9, 0..500, fail).unwrap_err().to_string(), "task 0");
    }

    #[test]
    #[should_panic(expected = "task 0")]
    fn a_panic_does_not_leave_the_other_threads_waiting() {
        let _ = four_threads().for_each(1e9, 0..500, |task| {
            slow_first(task);
            assert!(task > 0, "task 0");
            Ok(())
        });
    }
}
