//! Each method that changes a cache is dropped after each poll that it can take.

use std::pin::Pin;

use cortado::Update;
use tokio_test::task;

use crate::support::*;
use crate::table::*;

type Method = for<'a> fn(&'a Numbers) -> Pin<Box<dyn Future<Output = ()> + 'a>>;

const BEFORE: [(u64, u64); 2] = [(1, 10), (2, 20)];

/// What holds the method up until its first poll is over.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Obstacle {
    Nothing,
    Listener,
    Compute,
    Writer,
}

#[derive(Clone, Copy, Debug)]
struct Setting {
    obstacle: Obstacle,
    written_through: bool,
    /// Other tasks run between the last poll and the drop, so a wake-up may go unanswered.
    lingers: bool,
}

/// Drops `method` after at most `polls` polls. Returns whether it finished, and what is then held.
async fn cancel(method: Method, polls: usize, setting: Setting) -> (bool, Vec<(u64, u64)>) {
    let (table, gate) = (Table::new([]), Gate::default());
    let builder = if setting.written_through {
        table.builder()
    } else {
        numbers()
    };
    let (cache, removals) = Recorder::build(builder);
    cache.insert_all(BEFORE).await.unwrap();
    let mut holder = None;
    match setting.obstacle {
        Obstacle::Nothing => {}
        Obstacle::Listener => removals.jam(&cache).await,
        Obstacle::Compute => holder = Some(start(gated(&cache, 1, &gate, Update::Keep))),
        Obstacle::Writer => table.after.close(),
    }
    let mut clear = async || {
        removals.release();
        table.after.open();
        holder.take();
        settle().await;
    };

    let mut future = task::spawn(method(&cache));
    let mut finished = false;
    for poll in 1..=polls {
        finished = future.poll().is_ready();
        if finished {
            break;
        }
        if poll < polls || setting.lingers {
            clear().await;
        }
    }
    drop(future);
    clear().await;

    let held = entries(&cache);
    if setting.written_through {
        let rows = table.rows();
        assert!(held.iter().all(|pair| rows.contains(pair)), "{setting:?}");
        assert!(held != BEFORE || rows == BEFORE, "{setting:?}");
    }
    // Both hang if the key lock, or a count of running work, was left behind.
    _ = cache.compute(1, always(Update::Keep)).await;
    cache.shutdown().await;
    (finished, held)
}

fn is_all_or_nothing(method: Method, after: &'static [(u64, u64)]) {
    use Obstacle::*;
    paused(async move || {
        for obstacle in [Nothing, Listener, Compute, Writer] {
            for (written_through, lingers) in
                [(false, false), (false, true), (true, false), (true, true)]
            {
                let setting = Setting {
                    obstacle,
                    written_through,
                    lingers,
                };
                for polls in 0.. {
                    assert!(polls < 50, "it never finishes under {setting:?}");
                    let (finished, held) = cancel(method, polls, setting).await;
                    let whole = held == after || (!finished && held == BEFORE);
                    assert!(whole, "{held:?} after {polls} polls under {setting:?}");
                    if finished {
                        break;
                    }
                }
            }
        }
    });
}

macro_rules! cases {
    ($($name:ident: |$cache:ident| $call:expr => $after:expr;)*) => {$(
        #[test]
        fn $name() {
            is_all_or_nothing(|$cache| Box::pin(async move { _ = $call.await }), &$after);
        }
    )*};
}

cases! {
    insert: |cache| cache.insert(1, 11) => [(1, 11), (2, 20)];
    insert_if_absent: |cache| cache.insert_if_absent(3, 30) => [(1, 10), (2, 20), (3, 30)];
    insert_all: |cache| cache.insert_all([(2, 21), (1, 11), (3, 30)]) => [(1, 11), (2, 21), (3, 30)];
    remove: |cache| cache.remove(&1) => [(2, 20)];
    replace_if: |cache| cache.replace_if(1, 11, |_| true) => [(1, 11), (2, 20)];
    compute_that_yields: |cache| cache.compute(1, add_one) => [(1, 11), (2, 20)];
    compute_that_replaces: |cache| cache.compute(1, always(Update::Insert(11))) => [(1, 11), (2, 20)];
    compute_that_removes: |cache| cache.compute(1, always(Update::Remove)) => [(2, 20)];
    invalidate_keys: |cache| cache.invalidate_keys([1, 2]) => [];
    shutdown: |cache| cache.shutdown() => BEFORE;
}

#[test]
fn a_dropped_write_still_comes_before_the_next() {
    paused(async || {
        let table = Table::new([]);
        let cache = table.builder().build().unwrap();
        table.before.close();
        drop(start(cache.insert(1, 10)));
        let next = start(cache.compute(1, add_one));
        table.before.open();
        assert_eq!(next.await.unwrap(), Some(11));
        assert_eq!(table.rows(), [(1, 11)]);
    });
}
