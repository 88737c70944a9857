//! What the store knows of weak keys and values.

/// How a cache deals with weak keys and values, whose types it does not know. None of these
/// functions runs user code, so they may be called under a lock.
pub(crate) struct Weakness<K, V> {
    pub(crate) key_is_dead: Option<fn(&K) -> bool>,
    pub(crate) value_is_dead: Option<fn(&V) -> bool>,
    pub(crate) weaken: Option<fn(&V) -> V>,
}

impl<K, V> Weakness<K, V> {
    pub(crate) const NONE: Self = Self {
        key_is_dead: None,
        value_is_dead: None,
        weaken: None,
    };

    pub(crate) fn is_some(&self) -> bool {
        self.key_is_dead.is_some() || self.value_is_dead.is_some()
    }

    #[inline]
    pub(crate) fn is_dead(&self, key: &K, value: &V) -> bool {
        self.is_dead_key(key) || self.value_is_dead.is_some_and(|is_dead| is_dead(value))
    }

    #[inline]
    pub(crate) fn is_dead_key(&self, key: &K) -> bool {
        self.key_is_dead.is_some_and(|is_dead| is_dead(key))
    }

    /// Clones a held value, unless it has died since it was last looked at.
    pub(crate) fn copy(&self, value: &V) -> Option<V>
    where
        V: Clone,
    {
        Some(value.clone()).filter(|copy| !self.value_is_dead.is_some_and(|is_dead| is_dead(copy)))
    }
}

impl<K, V> Clone for Weakness<K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Weakness<K, V> {}
