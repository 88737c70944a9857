//! A change that waits for itself fails with `Cycle`, and no other does.

use std::sync::{Arc, OnceLock};

use cortado::{BoxError, ErrorKind::Cycle, Update, Writer, async_trait};

use crate::support::*;
use crate::table::*;

#[test]
fn a_write_from_inside_a_compute_of_its_key_is_a_cycle() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let decide = async |_| {
            assert_eq!(kind(cache.insert(1, 0).await), Cycle);
            assert_eq!(kind(cache.remove(&1).await), Cycle);
            assert_eq!(kind(cache.insert_all([(1, 0)]).await), Cycle);
            assert_eq!(kind(cache.replace_if(1, 0, |_| true).await), Cycle);
            assert_eq!(kind(cache.compute(1, add_one).await), Cycle);
            tokio::try_join!(cache.compute(2, add_one), cache.compute(2, add_one))?;
            Ok(Update::Insert(10))
        };
        cache.compute(1, decide).await.unwrap();
        assert_eq!(entries(&cache), [(1, 10), (2, 2)]);
    });
}

#[test]
fn of_two_computes_that_want_each_others_key_one_fails() {
    paused(async || {
        let (left, right) = (numbers().build().unwrap(), numbers().build().unwrap());
        let cross = async |own: &Numbers, other: &Numbers| {
            let decide = async |_| {
                tokio::task::yield_now().await;
                other.insert(1, 5).await?;
                Ok(Update::Insert(10))
            };
            own.compute(1, decide).await.err().map(|error| error.kind())
        };
        let outcomes = tokio::join!(cross(&left, &right), cross(&right, &left));
        assert!(matches!(
            outcomes,
            (None, Some(Cycle)) | (Some(Cycle), None)
        ));
    });
}

#[test]
fn a_compute_that_waits_for_a_load_that_writes_its_key_is_a_cycle() {
    paused(async || {
        let cache = numbers().build().unwrap();
        let inner = cache.clone();
        let load = async move || Ok(inner.insert(1, 5).await.map(|()| 20)?);
        let decide = async |_| Ok(Update::Insert(cache.get_with(&2, load).await?));
        assert_eq!(kind(cache.compute(1, decide).await), Cycle);
        assert_eq!(cache.compute(1, add_one).await.unwrap(), Some(1));
    });
}

/// Writing a value other than 0 inserts 0 under the key that it names.
#[derive(Default)]
struct Pointer(OnceLock<Numbers>);

#[async_trait]
impl Writer<u64, u64> for Pointer {
    async fn write(&self, _: &u64, value: &u64) -> Result<(), BoxError> {
        match value {
            0 => Ok(()),
            key => Ok(self.0.get().unwrap().insert(*key, 0).await?),
        }
    }

    async fn delete(&self, _: &u64) -> Result<(), BoxError> {
        Ok(())
    }
}

#[test]
fn a_writer_may_write_other_keys_but_not_its_own() {
    paused(async || {
        let writer = Arc::new(Pointer::default());
        let cache = numbers().writer(writer.clone()).build().unwrap();
        writer.0.set(cache.clone()).unwrap();
        cache.insert(1, 2).await.unwrap();
        assert_eq!(kind(cache.insert(3, 3).await), Cycle);
        assert_eq!(entries(&cache), [(1, 2), (2, 0)]);
    });
}
