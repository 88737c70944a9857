use cortado_macros::cached;

#[cached]
fn no_bound(id: u64) -> u64 { id }

#[cached(refresh_after_write = "5m")]
fn refresh_is_no_bound(id: u64) -> u64 { id }

#[cached(maximum_size = 10)]
fn generic<T: Default>(_: u64) -> T { T::default() }

#[cached(maximum_size = 10)]
fn anonymously_generic(name: impl AsRef<str>) -> usize { name.as_ref().len() }

#[cached(maximum_size = 10)]
fn borrows_too_deep(words: &[&str]) -> usize { words.len() }

#[cached(maximum_size = 10)]
fn changes_its_argument(buffer: &mut Vec<u8>) -> Option<u8> { buffer.pop() }

#[cached(maximum_size = 10, key = name.len())]
fn key_of_unknown_type(name: &str) -> usize { name.len() }

#[cached(maximum_size = 10)]
fn returns_nothing(_: u64) {}

#[cached(maximum_size = 10)]
const fn constant(id: u64) -> u64 { id }

#[cached(maximum_size = 10)]
struct Users;

impl Users {
    #[cached(maximum_size = 10)]
    async fn method(&self, id: u64) -> u64 { id }

    #[cached(maximum_size = 10)]
    fn constructor(_: u64) -> Option<Self> { None }
}

fn main() {}
