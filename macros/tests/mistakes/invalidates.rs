use cortado_macros::invalidates;

#[invalidates(key = id)]
fn no_cache(id: u64) -> u64 { id }

#[invalidates(cache = USERS)]
fn nothing_to_invalidate() {}

#[invalidates(cache = USERS, key = id, all)]
fn both(id: u64) -> u64 { id }

#[invalidates(cache = USERS, key)]
fn no_key() {}

#[invalidates(cache = USERS, all = false)]
fn all_with_a_value() {}

#[invalidates(cache = USERS, keys = ids)]
fn unknown_setting() {}

fn main() {}
