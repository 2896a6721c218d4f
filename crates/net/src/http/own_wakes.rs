//! hyper wakes a connection's task while that is running, to pass a request's body to its handler.
//! Tokio takes this for a yield, and wakes another thread to steal the task. Polling again at once is cheaper.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Wake, Waker};

use futures_util::task::AtomicWaker;

/// After so many, other tasks get their turn.
const MAX_POLLS: usize = 4;

const WAITING: u8 = 0;
const RUNNING: u8 = 1;
const WOKEN: u8 = 2;

#[derive(Default)]
struct Relay {
    state: AtomicU8,
    task: AtomicWaker,
}

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if self.state.swap(WOKEN, SeqCst) == WAITING {
            self.task.wake();
        }
    }
}

/// Runs `future`, and keeps from the scheduler the wakes that come while it is being polled.
pub(super) async fn absorbing_own_wakes<F: Future>(future: F) -> F::Output {
    let mut future = pin!(future);
    let relay = Arc::new(Relay::default());
    let waker = Waker::from(relay.clone());
    let poll = |task: &mut Context<'_>| {
        relay.task.register(task.waker());
        for _ in 0..MAX_POLLS {
            relay.state.swap(RUNNING, SeqCst);
            let progress = future.as_mut().poll(&mut Context::from_waker(&waker));
            if progress.is_ready() || relay.state.compare_exchange(RUNNING, WAITING, SeqCst, SeqCst).is_ok() {
                return progress;
            }
        }
        task.waker().wake_by_ref();
        Poll::Pending
    };
    std::future::poll_fn(poll).await
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Default)]
    struct Scheduler(AtomicU8);

    impl Wake for Scheduler {
        fn wake(self: Arc<Self>) {
            self.0.fetch_add(1, SeqCst);
        }
    }

    /// Polls a future once that wakes itself `own_wakes` times. Returns its waker, and who counts the task's wakes.
    fn poll_once(own_wakes: usize) -> (Waker, Arc<Scheduler>) {
        let (mut polls, mut kept) = (0, Waker::noop().clone());
        let restless = std::future::poll_fn(|context| {
            polls += 1;
            kept = context.waker().clone();
            if polls <= own_wakes {
                kept.wake_by_ref();
            }
            Poll::<()>::Pending
        });
        let scheduler = Arc::new(Scheduler::default());
        let task = Waker::from(scheduler.clone());
        assert!(pin!(absorbing_own_wakes(restless)).poll(&mut Context::from_waker(&task)).is_pending());
        assert_eq!(polls, MAX_POLLS.min(own_wakes + 1));
        (kept, scheduler)
    }

    #[test]
    fn only_a_later_wake_reaches_the_scheduler() {
        let (waker, scheduler) = poll_once(2);
        assert_eq!(scheduler.0.load(SeqCst), 0);
        waker.wake();
        assert_eq!(scheduler.0.load(SeqCst), 1);
    }

    #[test]
    fn a_future_that_always_wakes_itself_yields() {
        let (_, scheduler) = poll_once(100);
        assert_eq!(scheduler.0.load(SeqCst), 1);
    }
}
