use cortado_macros::cached;

#[cached(maximum_sise = 10)]
fn misspelt(id: u64) -> u64 { id }

#[cached(ttl_secs = 60)]
fn from_another_crate(id: u64) -> u64 { id }

#[cached(maximum_size = 10, maximum_size = 20)]
fn twice(id: u64) -> u64 { id }

#[cached(maximum_size)]
fn no_value(id: u64) -> u64 { id }

#[cached("users")]
fn no_name(id: u64) -> u64 { id }

#[cached(maximum_size = "10")]
fn quoted_size(id: u64) -> u64 { id }

#[cached(maximum_size = 10, name = "USERS")]
fn quoted_name(id: u64) -> u64 { id }

#[cached(cache = "users")]
fn quoted_cache(id: u64) -> u64 { id }

#[cached(cache = USERS, key = "#id")]
fn quoted_key(id: u64) -> u64 { id }

#[cached(cache = USERS, expire_after_write = "5m")]
fn beside_a_named_cache(id: u64) -> u64 { id }

#[cached(cache = USERS, key: u64 = id)]
fn needless_type(id: u64) -> u64 { id }

fn main() {}
