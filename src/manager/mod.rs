//! Caches by name.

mod erased;
mod registry;

use std::any::type_name;
use std::collections::BTreeMap;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::sync::Arc;

use self::erased::AnyCache;
use self::registry::Registry;
use crate::builder::Builder;
use crate::cache::Cache;
use crate::config::{ConfigError, Settings};
use crate::error::{BoxError, Error};
use crate::panics::catch;
use crate::stats::Stats;

/// Caches by name, each made once, on first use. Clones share their caches.
///
/// A cache's settings come from three layers, and a later one wins: the manager's defaults, the
/// setters called in [`cache_with`](Self::cache_with), and the settings given for its name.
///
/// ```
/// use cortado::{Cache, CacheManager};
///
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), cortado::BoxError> {
/// let manager = CacheManager::new(
///     "maximumSize=1000, recordStats".parse()?,
///     [("squares".to_owned(), "expireAfterWrite=5m".parse()?)],
/// );
/// let squares: Cache<u64, u64> = manager.cache_with("squares", |builder| {
///     Ok(builder.loader_fn(|n| async move { Ok(Some(n * n)) }))
/// })?;
///
/// assert_eq!(squares.get(&12).await?, Some(144));
/// assert_eq!(manager.stats()["squares"].misses, 1);
/// manager.invalidate_all().await?;
/// # Ok(())
/// # }
/// ```
///
/// The manager keeps every cache for as long as it lives, so do not make names from user input. A
/// loader that holds the manager keeps both alive for ever: give it the caches that it needs.
///
/// Each cache is [named](Builder::name) as it was asked for, and names are case-sensitive. Settings for
/// a name that is never asked for are never used, so make your caches at start-up and compare
/// [`names`](Self::names) with your configuration.
#[derive(Clone, Default)]
pub struct CacheManager(Arc<Inner>);

#[derive(Default)]
struct Inner {
    defaults: Settings,
    named: BTreeMap<String, Settings>,
    registry: Registry<Managed>,
}

#[derive(Clone)]
struct Managed {
    cache: Arc<dyn AnyCache>,
    has_factory: bool,
}

impl CacheManager {
    /// Returns a manager with settings for every cache, and more for some by name. Several for one
    /// name are applied in order. A name needs no settings of its own to be used.
    ///
    /// A default must suit every cache. To exempt one, say from `refreshAhead` because it has no loader,
    /// give it `refreshAhead=none`.
    ///
    /// With the `serde` feature, both arguments can come from a file:
    ///
    /// ```
    /// # #[cfg(feature = "serde")] {
    /// use std::collections::HashMap;
    ///
    /// use cortado::{CacheManager, Settings};
    ///
    /// #[derive(serde::Deserialize)]
    /// struct Config {
    ///     defaults: Settings,
    ///     caches: HashMap<String, Settings>,
    /// }
    ///
    /// let text = r#"{"defaults": "recordStats", "caches": {"users": {"maximum_size": 50000}}}"#;
    /// let config: Config = serde_json::from_str(text)?;
    /// let manager = CacheManager::new(config.defaults, config.caches);
    /// assert_eq!(manager.cache::<u64, String>("users")?.policy().maximum(), Some(50_000));
    /// # }
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    pub fn new(defaults: Settings, named: impl IntoIterator<Item = (String, Settings)>) -> Self {
        let mut inner = Inner {
            defaults,
            ..Inner::default()
        };
        for (name, settings) in named {
            inner.named.entry(name).or_default().overlay(&settings);
        }
        Self(Arc::new(inner))
    }

    /// Returns the cache called `name`, making it from settings alone if there is none yet.
    ///
    /// # Errors
    ///
    /// If the cache has other types, or its settings are invalid.
    pub fn cache<K, V>(&self, name: &str) -> Result<Cache<K, V>, ConfigError>
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
    {
        let make = || self.make(name, Cache::<K, V>::builder(), false);
        downcast(name, &self.0.registry.get_or_make(name, make)?)
    }

    /// Returns the cache called `name`. If there is none yet, `factory` first adds to its builder
    /// what settings cannot hold, such as a loader, a writer or a hasher.
    ///
    /// Of callers that race, one runs its factory and the others block until it is done. A factory
    /// may ask the manager for other caches. If it fails, nothing is kept and the next caller's runs.
    ///
    /// Reach such a cache through one function, so that it is never made without its factory:
    ///
    /// ```
    /// use cortado::{Cache, CacheManager, ConfigError};
    ///
    /// fn names(manager: &CacheManager) -> Result<Cache<u64, String>, ConfigError> {
    ///     manager.cache_with("names", |builder| {
    ///         Ok(builder.loader_fn(|id| async move { Ok(Some(format!("user {id}"))) }))
    ///     })
    /// }
    /// # names(&CacheManager::default()).unwrap();
    /// ```
    ///
    /// # Errors
    ///
    /// - The cache has other types, or its settings are invalid.
    /// - The factory failed, panicked, or asked for its own cache, directly or through others.
    /// - [`cache`](Self::cache) has already made it, so it lacks what the factory would add.
    pub fn cache_with<K, V, S>(
        &self,
        name: &str,
        factory: impl FnOnce(Builder<K, V>) -> Result<Builder<K, V, S>, BoxError>,
    ) -> Result<Cache<K, V, S>, ConfigError>
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        let managed = self.0.registry.get_or_make(name, || {
            let builder = catch("its factory", || factory(Cache::builder()))
                .map_err(|panicked| cannot_make(name, &panicked))?
                .map_err(|error| cannot_make(name, &error))?;
            self.make(name, builder, true)
        })?;
        let cache = downcast(name, &managed)?;
        if !managed.has_factory {
            return Err(ConfigError::new(format!(
                "cache {name:?} was already made without a factory, by CacheManager::cache: call \
                 cache_with first, or look it up with get"
            )));
        }
        Ok(cache)
    }

    /// Returns the cache called `name`, if it has been made. This never makes one.
    ///
    /// ```
    /// use cortado::{Cache, CacheManager};
    ///
    /// let manager = CacheManager::default();
    /// let names: Option<Cache<u64, String>> = manager.get("names")?;
    /// assert!(names.is_none());
    /// # Ok::<(), cortado::BoxError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// If the cache has another key, value or hasher type. The error names both.
    pub fn get<K, V, S>(&self, name: &str) -> Result<Option<Cache<K, V, S>>, ConfigError>
    where
        K: 'static,
        V: 'static,
        S: Clone + 'static,
    {
        let managed = self.0.registry.get(name);
        managed.map(|found| downcast(name, &found)).transpose()
    }

    /// Returns the names of the caches made so far, in order.
    pub fn names(&self) -> Vec<String> {
        self.0.registry.all().into_keys().collect()
    }

    /// Returns the [statistics](Cache::stats) of the caches made so far, by name.
    pub fn stats(&self) -> BTreeMap<String, Stats> {
        let all = self.0.registry.all().into_iter();
        all.map(|(name, one)| (name, one.cache.stats())).collect()
    }

    /// Calls [`Cache::invalidate_all`] on the cache called `name`, and tells whether it had a
    /// value. `None` means that no such cache has been made.
    ///
    /// # Errors
    ///
    /// As for `invalidate_all`.
    ///
    /// # Cancel safety
    ///
    /// As for `invalidate_all`.
    pub async fn invalidate_cache(&self, name: &str) -> Result<Option<bool>, Error> {
        match self.0.registry.get(name) {
            Some(managed) => managed.cache.invalidate_all().await.map(Some),
            None => Ok(None),
        }
    }

    /// Calls [`Cache::invalidate_all`] on every cache, in the order of their names, and tells
    /// whether any had a value.
    ///
    /// # Errors
    ///
    /// The first that any cache gives. The others are still invalidated.
    ///
    /// # Cancel safety
    ///
    /// If it is dropped, the caches that it has not reached are unchanged.
    pub async fn invalidate_all(&self) -> Result<bool, Error> {
        let mut outcome = Ok(false);
        for managed in self.0.registry.all().into_values() {
            let held = managed.cache.invalidate_all().await;
            outcome = outcome.and_then(|any| Ok(any | held?));
        }
        outcome
    }

    fn make<K, V, S>(
        &self,
        name: &str,
        builder: Builder<K, V, S>,
        has_factory: bool,
    ) -> Result<Managed, ConfigError>
    where
        K: Hash + Eq + Clone + Send + Sync + 'static,
        V: Clone + Send + Sync + 'static,
        S: BuildHasher + Clone + Send + Sync + 'static,
    {
        let mut builder = builder.name(name).defaults(&self.0.defaults);
        if let Some(settings) = self.0.named.get(name) {
            builder = builder.settings(settings);
        }
        let cache = Arc::new(builder.build().map_err(|error| cannot_make(name, &error))?);
        Ok(Managed { cache, has_factory })
    }
}

fn downcast<C: Clone + 'static>(name: &str, managed: &Managed) -> Result<C, ConfigError> {
    managed.cache.as_any().downcast_ref().cloned().ok_or_else(|| {
        let (actual, asked) = (managed.cache.type_name(), type_name::<C>());
        ConfigError::new(format!(
            "cache {name:?} is a {actual}, but was asked for as a {asked}: use the same types, or \
             another name"
        ))
    })
}

fn cannot_make(name: &str, cause: &dyn fmt::Display) -> ConfigError {
    ConfigError::new(format!("cannot make cache {name:?}: {cause}"))
}

impl fmt::Debug for CacheManager {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CacheManager")
            .field("defaults", &self.0.defaults)
            .field("named", &self.0.named)
            .field("made", &self.names())
            .finish()
    }
}
